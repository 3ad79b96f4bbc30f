name: pv-double-diode
title: Solar cell, two diodes
description: >
  Fit a circuit with a second diode, for recombination, to the I-V curve of a 57 mm RTC France
  silicon cell, as measured by Easwarakhanthan et al. (1986). The objective is the residual RMSE,
  with the measured current inside the diode terms. Swapping the two diodes gives an equal fit.
variables:
  Iph: {bounds: [0, 1], unit: A, description: photocurrent}
  I01: {bounds: [0, 1], unit: µA, description: saturation current of diode 1}
  I02: {bounds: [0, 1], unit: µA, description: saturation current of diode 2}
  Rs: {bounds: [0, 0.5], unit: ohm, description: series resistance}
  Rsh: {bounds: [0, 100], unit: ohm, description: shunt resistance}
  n1: {bounds: [1, 2], description: ideality factor of diode 1}
  n2: {bounds: [1, 2], description: ideality factor of diode 2}
constants:
  T: 306.15  # cell temperature, K
  V: [-0.2057, -0.1291, -0.0588, 0.0057, 0.0646, 0.1185, 0.1678, 0.2132, 0.2545, 0.2924, 0.3269,
      0.3585, 0.3873, 0.4137, 0.4373, 0.4590, 0.4784, 0.4960, 0.5119, 0.5265, 0.5398, 0.5521,
      0.5633, 0.5736, 0.5833, 0.5900]
  I: [0.7640, 0.7620, 0.7605, 0.7605, 0.7600, 0.7590, 0.7570, 0.7570, 0.7555, 0.7540, 0.7505,
      0.7465, 0.7385, 0.7280, 0.7065, 0.6755, 0.6320, 0.5730, 0.4990, 0.4130, 0.3165, 0.2120,
      0.1035, -0.0100, -0.1230, -0.2100]
let:
  Vt: 1.3806503e-23 * T / 1.60217646e-19  # kT/q
  U: V + I*Rs  # across the junction, at the measured current
  model: Iph - 1e-6*I01*(exp(U/(n1*Vt)) - 1) - 1e-6*I02*(exp(U/(n2*Vt)) - 1) - U/Rsh
minimize:
  RMSE: sqrt(mean((model - I)^2))
unit: A
