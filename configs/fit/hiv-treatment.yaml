# The model of Perelson and others (1997), with long-lived infected cells. The data are simulated, with
# delta = 0.7, 0.5 and 0.9, mu = 0.05, share = 0.03, and set points of 8e4, 2e5 and 3e4.
title: HIV under treatment, in three patients
data: hiv-treatment.csv
experiments: {by: patient}

equations:                      # Infected cells are counted by the viral load that they keep up.
  short_lived: (1 - share) * delta * infection - delta * short_lived
  long_lived: share * mu * infection - mu * long_lived
  V: c * (short_lived + long_lived - V)
let:
  infection: set_point if t < start else 0
initial: {short_lived: 0, long_lived: 0, V: 0}
steady_state: true              # Each patient is at their set point before the first sample.

constants:
  start: {column: treatment_day}
  c: 23                         # Virions are cleared too fast for these samples to tell.
parameters:
  delta: {per: experiment, bounds: [0.1, 5], scale: log, unit: 1/day}
  set_point: {per: experiment, bounds: [1e2, 1e7], scale: log, unit: copies/mL}
  mu: {bounds: [1e-3, 0.1], scale: log, unit: 1/day, prior: {lognormal: [0.05, 1]}}
  share: {bounds: [1e-4, 0.5], scale: log}

observe: {viral_load: V}
noise:
  viral_load: {type: lognormal, below: 50}
derived:
  half_life: log(2) / delta
