title: Welded beam, cost against deflection
description: A bar that is welded to a wall and loaded at its tip. From Ragsdell and Phillips (1976).
variables:
  h: {bounds: [0.125, 5], unit: in, description: weld size}
  l: {bounds: [0.1, 10], unit: in, description: weld length}
  t: {bounds: [0.1, 10], unit: in, description: bar depth}
  b: {bounds: [0.125, 5], unit: in, description: bar width}
constants: {P: 6000, L: 14, E: 30e6, G: 12e6}
let:
  R: sqrt(l^2/4 + (h + t)^2/4)
  J: 2*sqrt(2)*h*l*(l^2/12 + (h + t)^2/4)
  tau1: P / (sqrt(2)*h*l)
  tau2: P*(L + l/2)*R / J
minimize:
  cost: 1.10471*h^2*l + 0.04811*t*b*(L + l)
  deflection: 4*P*L^3 / (E*t^3*b)
unit: {cost: $, deflection: in}
constraints:
  shear: sqrt(tau1^2 + tau1*tau2*l/R + tau2^2) <= 13600
  bending: 6*P*L / (b*t^2) <= 30000
  weld_fit: h / b <= 1
  buckling: 4.013*E*t*b^3 / (6*L^2) * (1 - t/(2*L) * sqrt(E/(4*G))) >= P
