interval: 0.2
spin_up: 16
mesh: [blockMesh]

inputs:
  heater: {patch: hot, field: T, levels: [310, 320, 330], rest: 320, ramp: true}

observations:
  T: {function: probes, field: T}  # T0 ... T2
  v: {function: probes, field: U, component: y, probes: [0]}
