# Two phases of viral decay under treatment, from short-lived and from long-lived infected cells, after
# Perelson et al. (1997), Nature 387, 188, and Wu and Ding (1999), Biometrics 55, 410.
title: A trial of two HIV treatments
description: The patients are made up. Time is in days, and the viral load in RNA copies per mL.
equations:                              # each kind of cell counts as the viral load that it sustains
  short: -death * short
  long: -mu * long
initial: {short: V0 * (1 - share), long: V0 * share}
time: day
experiments: {by: patient}
constants: {arm: {column: arm}}
parameters:                             # `random` lets a parameter vary between patients
  V0: {random: lognormal, unit: copies/mL}
  delta: {random: lognormal, unit: 1/day}
  mu: {random: lognormal, unit: 1/day}
  share: {bounds: [0, 0.5], random: logit}
  boost: {bounds: [-0.9, 3]}            # a fixed effect: how much faster the first phase is in one arm
let:
  death: delta * (1 + boost * (arm == "intensified"))
observe:
  viral_load: short + long
noise: lognormal                        # a cell such as <50 counts as censored
derived:
  first_half_life: log(2) / delta
  second_half_life: log(2) / mu
