# Exponential of a product under three nonlinear equalities, with several local optima (g13 of CEC 2006).
# Powell 1969; problem 80 of Hock and Schittkowski 1981.
name: g13
variables:
  x1: {bounds: [-2.3, 2.3]}
  x2: {bounds: [-2.3, 2.3]}
  x3: {bounds: [-3.2, 3.2]}
  x4: {bounds: [-3.2, 3.2]}
  x5: {bounds: [-3.2, 3.2]}
minimize: exp(x1 * x2 * x3 * x4 * x5)
constraints:
  h1: x1^2 + x2^2 + x3^2 + x4^2 + x5^2 == 10
  h2: x2 * x3 - 5 * x4 * x5 == 0
  h3: x1^3 + x2^3 + 1 == 0
