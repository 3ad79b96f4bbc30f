title: Drive shaft that survives its scatter
description: >
  The lightest hollow shaft that carries an uncertain torque, when its sizes and its steel vary from
  part to part.
variables:
  D: {bounds: [20, 80], unit: mm, description: outer diameter, tolerance: {normal: 0.15}}
  t: {bounds: [1, 10], unit: mm, description: wall thickness, tolerance: {normal: 3%}}
constants:
  L: 1200  # length, mm
  G: 80e3  # shear modulus, MPa
uncertain:
  torque: {normal: [900e3, 90e3]}  # N mm: the mean and the standard deviation
  strength: {lognormal: [220, 0.06]}  # MPa: the median, and the SD of its logarithm
let:
  J: pi / 32 * (D^4 - (D - 2*t)^4)
minimize:
  mass: 7.85e-6 * pi * t * (D - t) * L
unit: kg
constraints:
  shear: {rule: torque * D / (2*J) <= strength, unit: MPa, reliability: 0.9999}
  twist: {rule: 180/pi * torque * L / (G*J) <= 6.5, unit: deg, reliability: 0.99}
  wall: {rule: D / t <= 25, reliability: 0.99}
  fits: D <= 60  # Without a reliability, a rule holds at nominal values.
