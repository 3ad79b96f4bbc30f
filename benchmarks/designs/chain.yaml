description: A chain of rigid links that hangs between two hooks. It tends to a catenary.
constants: {n: 100, length: 2}
variables:
  x: {size: n, bounds: [-1, 2]}
  y: {size: n, bounds: [-2, 1]}
minimize: mean(y)
constraints:
  links: diff(x)^2 + diff(y)^2 == (length / (n - 1))^2
  hooks: "[x[0], y[0], x[-1] - 1, y[-1]] == 0"
