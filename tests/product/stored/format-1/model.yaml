format: 1
name: clearance
equations:
  gut: -ka * gut
  body: ka * gut - ke * body
initial: {gut: 0, body: 0}
t0: 0
constants: {V: 10}
parameters:
  ka: {bounds: [0.5, 10], scale: log}
  ke: {bounds: [0.01, 0.5], per: experiment}
doses: [{time: 0, state: gut, amount: 100}]
experiments: {by: ID}
observe: {level: body / V}
noise:
  level: {type: lognormal, below: 0.5}
derived: {half_life: ln(2) / ke}
data: [{file: levels.csv, where: t > 0}]
