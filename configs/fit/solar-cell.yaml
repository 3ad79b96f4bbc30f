# The single-diode model of a solar cell. The current is on both sides of its equation.
title: A solar cell's I-V curve
description: The data are simulated. The saturation current is in microamperes.
independent: [V]
implicit:
  I: I == I_ph - 1e-6 * I_0 * (exp(V_d / (n * V_T)) - 1) - V_d / R_sh
let:
  V_d: V + I * R_s                          # across the diode
  V_T: 8.617333e-5 * (273.15 + celsius)
constants: {celsius: 25}
parameters:
  I_ph: {bounds: [0, 10], unit: A}
  I_0: {bounds: [1e-6, 1e3], scale: log, unit: µA}
  n: {bounds: [0.8, 3]}
  R_s: {bounds: [0, 1], unit: Ω}
  R_sh: {bounds: [1, 1e5], scale: log, unit: Ω}
