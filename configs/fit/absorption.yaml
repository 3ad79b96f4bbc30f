# One compartment, fed from the gut. The data are simulated from absorption-lag.yaml, with ka = 1.5,
# volume = 0.5, delay = 0.6 and clearances of 2.4, 3.1, 4.0 and 2.8.
title: Absorption at once
experiments: {by: ID}
equations:
  gut: -ka * gut
  body: ka * gut - CL / V * body
initial: {gut: 0, body: 0}
doses:
  - {state: gut, amount: AMT}       # A dose on each row where this column is filled in.
constants: {WT: {column: WT}}
let: {V: volume * WT}
parameters:
  ka: {bounds: [0.2, 10], scale: log, unit: 1/h}
  volume: {bounds: [0.05, 5], scale: log, unit: L/kg}
  CL: {per: experiment, bounds: [0.1, 50], scale: log, unit: L/h}
observe: {conc: body / V}
noise: combined
