# Suppress the vortex street, which lowers the drag. The training data hold only the shedding flow,
# so the model goes on learning as the wake calms down.
study: calm_wake
case: foam_cases/cylinder
coupling: auto

training: {duration: 400, runs: 4, hold: [1, 10]}

models:
  linear: {order: 1, delays: 12, form: appended}

controllers:
  tuned: {type: bilinear, horizon: 30, offset_gain: 0, online: {epsilon: 0.006, every: 2}}

tasks:
  calm:
    duration: 180
    score_from: 150
    track: {Cl: 0, v0: 0, v1: 0, v2: 0, v3: 0, v4: 0, v5: 0}
    weights: {Cl: 0.3}
    input_penalty: 1e-3
    change_penalty: 1e-2
    bounds: [-2, 2]
    animate: true
