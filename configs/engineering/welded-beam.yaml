name: welded-beam
title: Welded beam
description: >
  The cheapest bar that is welded to a wall and loaded at its tip. From Ragsdell and Phillips (1976),
  in the form of Rao (1996) and Coello (2000).
variables:
  h: {bounds: [0.1, 2], unit: in, description: weld size}
  l: {bounds: [0.1, 10], unit: in, description: weld length}
  t: {bounds: [0.1, 10], unit: in, description: bar depth}
  b: {bounds: [0.1, 2], unit: in, description: bar width}
constants:
  P: 6000  # load, lb
  L: 14  # overhang, in
  E: 30e6  # moduli, psi
  G: 12e6
let:
  R: sqrt(l^2/4 + (h + t)^2/4)
  J: 2*sqrt(2)*h*l*(l^2/12 + (h + t)^2/4)  # polar moment of the weld group
  tau1: P / (sqrt(2)*h*l)  # direct shear
  tau2: P*(L + l/2)*R / J  # torsional shear
  Pc: 4.013*E*t*b^3 / (6*L^2) * (1 - t/(2*L) * sqrt(E/(4*G)))  # buckling load
minimize:
  cost: 1.10471*h^2*l + 0.04811*t*b*(L + l)
unit: $
constraints:
  shear: {rule: sqrt(tau1^2 + tau1*tau2*l/R + tau2^2) <= 13600, unit: psi}
  bending: {rule: 6*P*L / (b*t^2) <= 30000, unit: psi}
  weld_fit: h / b <= 1
  budget: {rule: 0.10471*h^2 + 0.04811*t*b*(L + l) <= 5, unit: $}  # 0.10471 is as published
  weld_min: 0.125 / h <= 1
  deflection: {rule: 4*P*L^3 / (E*t^3*b) <= 0.25, unit: in}
  buckling: {rule: Pc >= P, unit: lb}
