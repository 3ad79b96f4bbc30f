format: 1
data: levels.csv
reactions:
  decay: {equation: A -> B, k: k}
initial: {A: a0, B: 0}
parameters: {k: {bounds: [0.01, 10]}, a0: {bounds: [1, 100]}}
observe: {level: A}
