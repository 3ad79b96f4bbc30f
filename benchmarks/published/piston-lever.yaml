# Least oil for a piston that lifts a loaded lever through 45 degrees (lb, in).
# Vanderplaats 1995, with the bounds of Gandomi, Yang and Alavi 2013.
name: piston-lever
variables:
  H: {bounds: [0.05, 500], unit: in}
  B: {bounds: [0.05, 500], unit: in}
  X: {bounds: [0.05, 120], unit: in}
  D: {bounds: [0.05, 500], unit: in}
constants: {Q: 10000, L: 240, M_max: 1800000, pressure: 1500}
let:
  theta: pi / 4
  L1: sqrt((X - B)^2 + H^2)
  L2: sqrt((X * sin(theta) + H)^2 + (B - X * cos(theta))^2)
  arm: abs(-X * (X * sin(theta) + H) + H * (B - X * cos(theta))) / L1
  force: pi * pressure * D^2 / 4
minimize: pi * D^2 * (L2 - L1) / 4
constraints:
  equilibrium: Q * L * cos(theta) - arm * force <= 0
  bending: Q * (L - X) - M_max <= 0
  stroke: 1.2 * (L2 - L1) - L1 <= 0
  support: D / 2 - B <= 0
