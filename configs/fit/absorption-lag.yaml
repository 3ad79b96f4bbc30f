# As absorption.yaml, but each dose waits before it is absorbed.
title: Absorption after a delay
experiments: {by: ID}
equations:
  gut: -ka * gut
  body: ka * gut - CL / V * body
initial: {gut: 0, body: 0}
doses:
  - {state: gut, amount: AMT, lag: delay}
constants: {WT: {column: WT}}
let: {V: volume * WT}
parameters:
  ka: {bounds: [0.2, 10], scale: log, unit: 1/h}
  volume: {bounds: [0.05, 5], scale: log, unit: L/kg}
  delay: {bounds: [0, 2], unit: h}
  CL: {per: experiment, bounds: [0.1, 50], scale: log, unit: L/h}
observe: {conc: body / V}
noise: combined
