interval: 0.25
spin_up: 40
kick: 1
mesh: [blockMesh]

inputs:
  Q:  # the top jet blows what the bottom one sucks. Each is 10 degrees wide
    levels: [-0.088, 0, 0.088]
    ramp: true
    jets:
      - {patch: cylinder, at: [0, 0.5, 0], width: 0.087, profile: cosine, gain: 1}
      - {patch: cylinder, at: [0, -0.5, 0], width: 0.087, profile: cosine, gain: -1}

observations:
  Cl: {function: forceCoeffs, column: Cl}
  Cd: {function: forceCoeffs, column: Cd}
  v: {function: probes, field: U, component: y}  # v0 ... v5, in the wake
  p: {function: wallProbes, field: p}            # p0 ... p3, on the cylinder

published:
  source: Rabault et al. (2019), for the benchmark of Schäfer and Turek (1996)
  values:
    Cl: {frequency: 0.30}
    Cd: {mean: 3.205}
