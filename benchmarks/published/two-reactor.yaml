# Cheapest choice between two reactors to make 10 units of product, with on/off variables in equalities.
# Kocis and Grossmann 1989.
name: two-reactor
variables:
  x1: {bounds: [0, 20]}
  x2: {bounds: [0, 20]}
  v1: {bounds: [0, 10]}
  v2: {bounds: [0, 10]}
  y1: {bounds: [0, 1], type: integer}
  y2: {bounds: [0, 1], type: integer}
let:
  z1: 0.9 * (1 - exp(-0.5 * v1)) * x1
  z2: 0.8 * (1 - exp(-0.4 * v2)) * x2
minimize: 7.5 * y1 + 5.5 * y2 + 7 * v1 + 6 * v2 + 5 * (x1 + x2)
constraints:
  one_reactor: y1 + y2 == 1
  demand: z1 + z2 == 10
  volume_1: v1 <= 10 * y1
  volume_2: v2 <= 10 * y2
  feed_1: x1 <= 20 * y1
  feed_2: x2 <= 20 * y2
