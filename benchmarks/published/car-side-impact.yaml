# Lightest car side structure that passes a side-impact test, from fitted response surfaces.
# x1..x7 are gauges, x8 and x9 materials, x10 and x11 the barrier position. Gu and others 2001.
name: car-side-impact
variables:
  x1: {bounds: [0.5, 1.5]}
  x2: {bounds: [0.5, 1.5]}
  x3: {bounds: [0.5, 1.5]}
  x4: {bounds: [0.5, 1.5]}
  x5: {bounds: [0.5, 1.5]}
  x6: {bounds: [0.5, 1.5]}
  x7: {bounds: [0.5, 1.5]}
  x8: {choices: [0.192, 0.345]}
  x9: {choices: [0.192, 0.345]}
  x10: {bounds: [-30, 30]}
  x11: {bounds: [-30, 30]}
minimize: 1.98 + 4.90*x1 + 6.67*x2 + 6.98*x3 + 4.01*x4 + 1.78*x5 + 2.73*x7
constraints:
  abdomen_load: 1.16 - 0.3717*x2*x4 - 0.00931*x2*x10 - 0.484*x3*x9 + 0.01343*x6*x10 <= 1
  upper_chest: >-
    0.261 - 0.0159*x1*x2 - 0.188*x1*x8 - 0.019*x2*x7 + 0.0144*x3*x5 + 0.0008757*x5*x10
    + 0.08045*x6*x9 + 0.00139*x8*x11 + 0.00001575*x10*x11 <= 0.32
  middle_chest: >-
    0.214 + 0.00817*x5 - 0.131*x1*x8 - 0.0704*x1*x9 + 0.03099*x2*x6 - 0.018*x2*x7
    + 0.0208*x3*x8 + 0.121*x3*x9 - 0.00364*x5*x6 + 0.0007715*x5*x10 - 0.0005354*x6*x10
    + 0.00121*x8*x11 + 0.00184*x9*x10 - 0.02*x2^2 <= 0.32
  lower_chest: 0.74 - 0.61*x2 - 0.163*x3*x8 + 0.001232*x3*x10 - 0.166*x7*x9 + 0.227*x2^2 <= 0.32
  upper_rib: 28.98 + 3.818*x3 - 4.2*x1*x2 + 0.0207*x5*x10 + 6.63*x6*x9 - 7.7*x7*x8 + 0.32*x9*x10 <= 32
  middle_rib: 33.86 + 2.95*x3 + 0.1792*x10 - 5.057*x1*x2 - 11*x2*x8 - 0.0215*x5*x10 - 9.98*x7*x8 + 22*x8*x9 <= 32
  lower_rib: 46.36 - 9.9*x2 - 12.9*x1*x8 + 0.1107*x3*x10 <= 32
  pubic_force: 4.72 - 0.5*x4 - 0.19*x2*x3 - 0.0122*x4*x10 + 0.009325*x6*x10 + 0.000191*x11^2 <= 4
  pillar_speed: 10.58 - 0.674*x1*x2 - 1.95*x2*x8 + 0.02054*x3*x10 - 0.0198*x4*x10 + 0.028*x6*x10 <= 9.9
  door_speed: 16.45 - 0.489*x3*x7 - 0.843*x5*x6 + 0.0432*x9*x10 - 0.0556*x9*x11 - 0.000786*x11^2 <= 15.7
