name: speed-reducer
title: Speed reducer
description: >
  The lightest single-stage gearbox for a small aircraft engine, measured by its volume. From
  Golinski (1970, 1973).
variables:
  b: {bounds: [2.6, 3.6], unit: cm, description: face width}
  m: {bounds: [0.7, 0.8], unit: cm, description: tooth module}
  z: {bounds: [17, 28], type: integer, description: pinion teeth}
  l1: {bounds: [7.3, 8.3], unit: cm, description: bearing span of shaft 1}
  l2: {bounds: [7.3, 8.3], unit: cm, description: bearing span of shaft 2}
  d1: {bounds: [2.9, 3.9], unit: cm, description: diameter of shaft 1}
  d2: {bounds: [5.0, 5.5], unit: cm, description: diameter of shaft 2}
let:
  gears: 0.7854*b*m^2*(3.3333*z^2 + 14.9334*z - 43.0934) - 1.508*b*(d1^2 + d2^2)
  shafts: 7.4777*(d1^3 + d2^3) + 0.7854*(l1*d1^2 + l2*d2^2)
minimize:
  volume: gears + shafts
unit: cm^3
constraints:  # each is a ratio to what is allowed
  tooth_bending: 27 / (b*m^2*z) <= 1
  tooth_contact: 397.5 / (b*m^2*z^2) <= 1
  shaft1_deflection: 1.93*l1^3 / (m*z*d1^4) <= 1
  shaft2_deflection: 1.93*l2^3 / (m*z*d2^4) <= 1
  shaft1_stress: sqrt((745*l1/(m*z))^2 + 16.9e6) / (110*d1^3) <= 1
  shaft2_stress: sqrt((745*l2/(m*z))^2 + 157.5e6) / (85*d2^3) <= 1
  pinion_size: m*z / 40 <= 1
  face_min: 5*m / b <= 1
  face_max: b / (12*m) <= 1
  shaft1_span: (1.5*d1 + 1.9) / l1 <= 1
  shaft2_span: (1.1*d2 + 1.9) / l2 <= 1
