# Most profitable blend of three crudes into two products, where two of the crudes share a pool.
# Haverly 1978, case 1. Local optima have profits of 0 and 100.
name: haverly-pooling
variables:
  A: {bounds: [0, 300]}
  B: {bounds: [0, 300]}
  Cx: {bounds: [0, 100]}
  Cy: {bounds: [0, 200]}
  Px: {bounds: [0, 100]}
  Py: {bounds: [0, 200]}
  X: {bounds: [0, 100]}
  Y: {bounds: [0, 200]}
  sulphur: {bounds: [1, 3]}
maximize: 9 * X + 15 * Y - 6 * A - 16 * B - 10 * (Cx + Cy)
constraints:
  pool: Px + Py == A + B
  product_x: X == Px + Cx
  product_y: Y == Py + Cy
  pool_quality: sulphur * (Px + Py) == 3 * A + B
  quality_x: sulphur * Px + 2 * Cx <= 2.5 * X
  quality_y: sulphur * Py + 2 * Cy <= 1.5 * Y
