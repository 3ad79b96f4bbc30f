# Quadratic process model with three responses, each held within a band (g04 of CEC 2006).
# Colville 1968, Himmelblau 1972. The variant with 0.00026 for 0.0006262 has a lower optimum.
name: himmelblau
variables:
  x1: {bounds: [78, 102]}
  x2: {bounds: [33, 45]}
  x3: {bounds: [27, 45]}
  x4: {bounds: [27, 45]}
  x5: {bounds: [27, 45]}
let:
  u: 85.334407 + 0.0056858*x2*x5 + 0.0006262*x1*x4 - 0.0022053*x3*x5
  v: 80.51249 + 0.0071317*x2*x5 + 0.0029955*x1*x2 + 0.0021813*x3^2
  w: 9.300961 + 0.0047026*x3*x5 + 0.0012547*x1*x3 + 0.0019085*x3*x4
minimize: 5.3578547*x3^2 + 0.8356891*x1*x5 + 37.293239*x1 - 40792.141
constraints:
  u_low: u >= 0
  u_high: u <= 92
  v_low: v >= 90
  v_high: v <= 110
  w_low: w >= 20
  w_high: w <= 25
