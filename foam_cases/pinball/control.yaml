interval: 0.25
spin_up: 100
kick: 3
mesh: [blockMesh]

inputs:
  omega_front: {patch: front, field: U, entry: omega, levels: [-2, 0, 2]}
  omega_top: {patch: top, field: U, entry: omega, levels: [-2, 0, 2]}
  omega_bottom: {patch: bottom, field: U, entry: omega, levels: [-2, 0, 2]}

observations:
  Cl_front: {function: frontForces, column: Cl}
  Cl_top: {function: topForces, column: Cl}
  Cl_bottom: {function: bottomForces, column: Cl}
  Cd_front: {function: frontForces, column: Cd}
  Cd_top: {function: topForces, column: Cd}
  Cd_bottom: {function: bottomForces, column: Cd}
  v: {function: probes, field: U, component: y}
