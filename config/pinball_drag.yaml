# Three rotating cylinders lower their total drag.
study: pinball_drag
case: foam_cases/pinball
coupling: auto

training: {duration: 500}

tasks:
  drag: {duration: 100, score_from: 80, minimise: {Cd_front: 1, Cd_top: 1, Cd_bottom: 1}}
