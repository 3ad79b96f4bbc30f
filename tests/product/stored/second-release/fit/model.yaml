format: 1
data:
- file: ../levels.csv
reactions:
  decay: {equation: A -> B, k: k}
initial:
  A: a0
  B: 0
parameters:
  k: {bounds: [0.01, 10], start: 0.39903787511890565}
  a0: {bounds: [1, 100], start: 10.032563353899322}
observe:
  level: A
