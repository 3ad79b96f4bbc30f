description: The stepped cantilever of Vanderplaats (1984), with a width and a depth for each segment.
constants: {n: 100, load: 50000, length: 500, modulus: 2e7}
variables:
  width: {size: n, bounds: [1, 100]}
  depth: {size: n, bounds: [5, 100]}
let:
  step: length / n
  arm: linspace(length, step, n)
  inertia: width * depth^3 / 12
minimize: step * sum(width * depth)
constraints:
  stress: load * arm * depth / (2 * inertia) <= 14000
  slender: depth <= 20 * width
  sag: sum(load * (arm^3 - (arm - step)^3) / (3 * modulus * inertia)) <= 2.5
