# Five-segment cantilever of least volume, with integer, listed and continuous sections (N, cm).
# Segment 1 is at the wall. Thanedar and Vanderplaats 1995.
name: stepped-cantilever
variables:
  b1: {bounds: [1, 5], type: integer}
  h1: {bounds: [30, 65], type: integer}
  b2: {choices: [2.4, 2.6, 2.8, 3.1]}
  h2: {bounds: [45, 60], step: 5}
  b3: {choices: [2.4, 2.6, 2.8, 3.1]}
  h3: {bounds: [45, 60], step: 5}
  b4: {bounds: [1, 5]}
  h4: {bounds: [30, 65]}
  b5: {bounds: [1, 5]}
  h5: {bounds: [30, 65]}
constants: {P: 50000, E: 20000000, l: 100, arm: [500, 400, 300, 200, 100], share: [61, 37, 19, 7, 1]}
let:
  b: "[b1, b2, b3, b4, b5]"
  h: "[h1, h2, h3, h4, h5]"
  inertia: b * h^3 / 12
minimize: l * sum(b * h)
constraints:
  stress: 6 * P * arm / (b * h^2) <= 14000
  deflection: P * l^3 / (3 * E) * sum(share / inertia) <= 2.7
  aspect: h / b <= 20
