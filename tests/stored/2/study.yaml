plant: burgers
training: {duration: 100}
models:
  wall: {observations: [y0, y1]}
controllers:
  bilinear: {horizon: 3, online: "off"}
tasks:
  calm: {duration: 10, steady: all, minimise: {y2: 1}, limits: {y3: [0.1, null]}}
