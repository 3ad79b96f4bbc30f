name: three-bar-truss
title: Three-bar truss
description: >
  The least volume of a symmetric three-bar truss, 100 cm deep. From Nowacki (1974), in the form of
  Ray and Saini (2001).
variables:
  A1: {bounds: [0, 1], unit: cm^2, description: area of each outer bar}
  A2: {bounds: [0, 1], unit: cm^2, description: area of the middle bar}
constants:
  P: 2  # load, kN
  S: 2  # allowed stress, kN/cm^2
let:
  Q: sqrt(2)*A1^2 + 2*A1*A2
minimize:
  volume: 100 * (2*sqrt(2)*A1 + A2)
unit: cm^3
constraints:
  stress1: {rule: P*(sqrt(2)*A1 + A2) / Q <= S, unit: kN/cm^2}  # outer bar in tension
  stress2: {rule: P*A2 / Q <= S, unit: kN/cm^2}  # outer bar in compression
  stress3: {rule: P / (A1 + sqrt(2)*A2) <= S, unit: kN/cm^2}  # middle bar
