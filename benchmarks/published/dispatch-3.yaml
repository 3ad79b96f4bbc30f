# Cheapest way for three generators to meet 850 MW; valve points add kinks and many local optima.
# Walters and Sheble 1993.
name: dispatch-3
variables:
  P1: {bounds: [100, 600], unit: MW}
  P2: {bounds: [100, 400], unit: MW}
  P3: {bounds: [50, 200], unit: MW}
constants:
  a: [0.001562, 0.00194, 0.00482]
  b: [7.92, 7.85, 7.97]
  c: [561, 310, 78]
  ripple: [300, 200, 150]
  frequency: [0.0315, 0.042, 0.063]
  P_min: [100, 100, 50]
let:
  P: "[P1, P2, P3]"
minimize: sum(a * P^2 + b * P + c + abs(ripple * sin(frequency * (P_min - P))))
constraints:
  demand: sum(P) == 850
