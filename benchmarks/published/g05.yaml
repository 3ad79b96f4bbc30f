# Cheapest output of two generators under three trigonometric power balances (g05 of CEC 2006).
# Problem 74 of Hock and Schittkowski 1981.
name: g05
variables:
  x1: {bounds: [0, 1200]}
  x2: {bounds: [0, 1200]}
  x3: {bounds: [-0.55, 0.55]}
  x4: {bounds: [-0.55, 0.55]}
minimize: 3 * x1 + 0.000001 * x1^3 + 2 * x2 + 0.000002 / 3 * x2^3
constraints:
  g1: x4 - x3 + 0.55 >= 0
  g2: x3 - x4 + 0.55 >= 0
  h1: 1000 * sin(-x3 - 0.25) + 1000 * sin(-x4 - 0.25) + 894.8 - x1 == 0
  h2: 1000 * sin(x3 - 0.25) + 1000 * sin(x3 - x4 - 0.25) + 894.8 - x2 == 0
  h3: 1000 * sin(x4 - 0.25) + 1000 * sin(x4 - x3 - 0.25) + 1294.8 == 0
