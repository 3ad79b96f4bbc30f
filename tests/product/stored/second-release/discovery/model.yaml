format: 1
title: Equations for levels.csv
t0: 0.0
equations:
  level: -k1 * level
initial:
  level: level_0
parameters:
  k1: {start: 0.39904030583969596}
  level_0: {bounds: [-17.8301, 37.8953], start: 10.032588924399878}
observe:
  level: level
