interval: 0.25
spin_up: 40
mesh: [blockMesh]
inputs:
  omega: {patch: cylinder, origin: [0, 0, 0], axis: [0, 0, 1], levels: [-2, 0, 2], ramp: true}
  Q:
    levels: [-0.1, 0, 0.1]
    jets: [{patch: cylinder, at: [0, 0.5, 0], width: 0.1, profile: cosine, gain: -1}]
  lid: {patch: roof, velocity: [1, 0, 0], levels: [0.5, 1]}
  heater: {patch: floor, field: T, levels: [300, 320]}
observations:
  Cl: {function: forceCoeffs, column: Cl}
