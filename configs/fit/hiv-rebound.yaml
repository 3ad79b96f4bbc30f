# Viral load under a daily drug that blocks new infections. The data are simulated, with
# delta = 0.6, R0 = 2.2, half = 0.08, source = 15 and V0 = 1e5.
title: HIV under a daily drug
equations:
  drug: -log(2) / half_life * drug
  V: delta * (R0 * (1 - blocked) / (1 + V / capacity) - 1) * V + source
let:
  blocked: drug / (drug + half)
  capacity: V0 / (R0 - 1)           # Without the drug, the load rests at V0.
initial: {drug: 0, V: V0}
doses: {state: drug, amount: 1, time: 0, every: 1}
constants: {half_life: 0.5}
parameters:
  delta: {bounds: [0.1, 3], scale: log, unit: 1/day}
  R0: {bounds: [1.1, 20], scale: log, prior: {lognormal: [2.5, 0.2]}}    # from studies of rebound
  half: {bounds: [1e-3, 1], scale: log, prior: {lognormal: [0.1, 0.5]}}  # from a laboratory assay
  source: {bounds: [0.1, 1e3], scale: log}                               # from latent cells
  V0: {bounds: [1e3, 1e7], scale: log, unit: copies/mL}
observe: {viral_load: V}
noise: lognormal
