name: pv-single-diode
title: Solar cell, one diode
description: >
  Fit an equivalent circuit to the I-V curve of a 57 mm RTC France silicon cell at 33 C and
  1000 W/m^2, as measured by Easwarakhanthan et al. (1986). The objective is the residual RMSE, with
  the measured current inside the diode term. It is not comparable with an RMSE of solved currents.
variables:
  Iph: {bounds: [0, 1], unit: A, description: photocurrent}
  I0: {bounds: [0, 1], unit: µA, description: saturation current}
  Rs: {bounds: [0, 0.5], unit: ohm, description: series resistance}
  Rsh: {bounds: [0, 100], unit: ohm, description: shunt resistance}
  n: {bounds: [1, 2], description: ideality factor}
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
  model: Iph - 1e-6*I0*(exp(U/(n*Vt)) - 1) - U/Rsh
minimize:
  RMSE: sqrt(mean((model - I)^2))
unit: A
