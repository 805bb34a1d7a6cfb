# The jets, trained at Re = 100 and run at Re = 400, on a finer mesh with a shorter time step.
study: jets_re400
case: foam_cases/channel
coupling: auto

training: {duration: 40}

tasks:
  calm:
    duration: 180
    score_from: 160
    steady: all
    overrides:
      constant/transportProperties: {nu: 0.0025}
      system/controlDict: {deltaT: 0.0166666666667}
      system/blockMeshDict:
        {nRing: 20, ring: 8, nTop: 36, nFront: 18, nRear: 30, nUp: 8, nDown: 70, downstream: 14,
         nWall: 14, toFloor: 2, toRoof: 0.5}
