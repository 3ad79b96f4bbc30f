description: The distribution of most entropy that has a given mean. It is a geometric one.
constants: {n: 200}
variables:
  p: {size: n, bounds: [1e-12, 1]}
minimize: sum(p * log(p))
constraints:
  total: sum(p) == 1
  average: p @ linspace(0, 1, n) == 0.2
