description: The rising curve that is nearest to a rough one, which is isotonic regression.
constants: {n: 200}
variables:
  y: {size: n, bounds: [-.inf, .inf]}
let:
  t: linspace(0, 1, n)
minimize: mean((y - t - sin(900 * t^2))^2)
constraints:
  rising: diff(y) >= 0
