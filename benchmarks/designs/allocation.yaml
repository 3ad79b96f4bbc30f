description: Areas of bars in series under one limit on their stretch. The optimum is a formula.
constants: {n: 200}
variables:
  area: {size: n, bounds: [0.001, 1000]}
let:
  force: linspace(1, 50, n)
minimize: sum(area)
constraints:
  stretch: mean(force / area^3) <= 1
