# Highest point of a very bumpy surface in 20 variables, on a curved boundary (g02 of CEC 2006).
# Keane 1994.
name: keane-bump
variables:
  x: {size: 20, bounds: [0, 10]}
constants:
  i: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]
maximize: abs(sum(cos(x)^4) - 2 * prod(cos(x)^2)) / sqrt(sum(i * x^2))
constraints:
  product: prod(x) >= 0.75
  total: sum(x) <= 150
