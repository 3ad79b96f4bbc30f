# Process synthesis model with three continuous and four on/off variables.
# Yuan, Zhang, Pibouleau and Domenech 1988.
name: process-synthesis
variables:
  x1: {bounds: [0, 1.2]}
  x2: {bounds: [0, 1.8]}
  x3: {bounds: [0, 2.5]}
  y: {size: 4, bounds: [0, 1], type: integer}
minimize: (y[0] - 1)^2 + (y[1] - 2)^2 + (y[2] - 1)^2 - log(y[3] + 1) + (x1 - 1)^2 + (x2 - 2)^2 + (x3 - 3)^2
constraints:
  g1: y[0] + y[1] + y[2] + x1 + x2 + x3 <= 5
  g2: y[2]^2 + x1^2 + x2^2 + x3^2 <= 5.5
  g3: y[0] + x1 <= 1.2
  g4: y[1] + x2 <= 1.8
  g5: y[2] + x3 <= 2.5
  g6: y[3] + x1 <= 1.2
  g7: y[1]^2 + x2^2 <= 1.64
  g8: y[2]^2 + x3^2 <= 4.25
  g9: y[1]^2 + x3^2 <= 4.64
