interval: 0.25  # each input is held this long, and observations are sampled at this spacing
spin_up: 100    # uncontrolled time before any run starts
kick: 3         # the spin-up opens with this much rotation, which starts the shedding
mesh: [blockMesh]

inputs:
  omega: {patch: cylinder, field: U, entry: omega, levels: [-2, 0, 2]}

observations:
  Cl: {function: forceCoeffs, column: Cl}
  Cd: {function: forceCoeffs, column: Cd}
  v: {function: probes, field: U, component: y}  # v0 ... v5

# The report sets the uncontrolled flow beside these. With D = U = 1 the frequency is St.
published:
  source: Kang, Choi and Lee (1999) and Stojković, Breuer and Durst (2002), as quoted second-hand
  values:
    Cl: {frequency: 0.165, amplitude: 0.326}
    Cd: {mean: 1.33}
