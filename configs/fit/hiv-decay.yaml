# HIV in plasma after a protease inhibitor is started, in the model of Perelson, Neumann, Markowitz,
# Leonard and Ho (1996), Science 271, 1582. Infection was at a steady state until day 0. From then
# on, new virions can't infect.
title: HIV viral decay under treatment
description: The data are simulated. Time is in days, and the viral load in RNA copies per mL.
equations:
  I: delta * (V - I)            # infected cells, counted as the viral load that they sustain
  V: -c * V                     # infectious virions
  W: c * (I - W)                # virions made under the drug
initial: {I: V0, V: V0, W: 0}
parameters:
  c: {start: 3, unit: 1/day}            # with no bounds, a parameter is positive
  delta: {start: 0.5, unit: 1/day}
  V0: {bounds: [1e2, 1e8], scale: log, unit: copies/mL}
observe:
  viral_load: V + W
noise:
  viral_load: lognormal                 # a cell such as <50 counts as censored
derived:
  virion_half_life: log(2) / c
  cell_half_life: log(2) / delta
