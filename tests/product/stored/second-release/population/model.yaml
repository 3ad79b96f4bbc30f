format: 1
data:
- file: ../trial.csv
experiments:
  by: ID
equations:
  A: -k * A
initial:
  A: a0
parameters:
  k: {start: 0.29128820746852047, random: lognormal, sd: 0.12258269800999194}
  a0: {start: 10.050996494885913}
observe:
  level: A
