name: dispatch-13
title: Economic dispatch, 13 units
description: >
  Share a demand among 13 steam units at the least fuel cost, with no line losses. The rectified sine
  models steam valves opening in turn. From Sinha, Chakrabarti and Chattopadhyay (2003).
variables:
  P1: {bounds: [0, 680], unit: MW}
  P2: {bounds: [0, 360], unit: MW}
  P3: {bounds: [0, 360], unit: MW}
  P4: {bounds: [60, 180], unit: MW}
  P5: {bounds: [60, 180], unit: MW}
  P6: {bounds: [60, 180], unit: MW}
  P7: {bounds: [60, 180], unit: MW}
  P8: {bounds: [60, 180], unit: MW}
  P9: {bounds: [60, 180], unit: MW}
  P10: {bounds: [40, 120], unit: MW}
  P11: {bounds: [40, 120], unit: MW}
  P12: {bounds: [55, 120], unit: MW}
  P13: {bounds: [55, 120], unit: MW}
constants:
  demand: 1800  # MW
  Pmin: [0, 0, 0, 60, 60, 60, 60, 60, 60, 40, 40, 55, 55]
  a: [0.00028, 0.00056, 0.00056, 0.00324, 0.00324, 0.00324, 0.00324, 0.00324, 0.00324,
      0.00284, 0.00284, 0.00284, 0.00284]
  b: [8.10, 8.10, 8.10, 7.74, 7.74, 7.74, 7.74, 7.74, 7.74, 8.60, 8.60, 8.60, 8.60]
  c: [550, 309, 307, 240, 240, 240, 240, 240, 240, 126, 126, 126, 126]
  e: [300, 200, 200, 150, 150, 150, 150, 150, 150, 100, 100, 100, 100]
  w: [0.035, 0.042, 0.042, 0.063, 0.063, 0.063, 0.063, 0.063, 0.063, 0.084, 0.084, 0.084, 0.084]
let:
  P: [P1, P2, P3, P4, P5, P6, P7, P8, P9, P10, P11, P12, P13]
minimize:
  cost: sum(a*P^2 + b*P + c + abs(e*sin(w*(Pmin - P))))
unit: $/h
constraints:
  balance: {rule: sum(P) == demand, unit: MW}
