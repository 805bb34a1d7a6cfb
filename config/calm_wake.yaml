# Suppress the vortex street behind the open cylinder, which lowers its drag.
study: calm_wake
case: foam_cases/cylinder
coupling: auto

training: {duration: 100}

tasks:
  calm: {duration: 300, score_from: 280, steady: all, animate: true}
