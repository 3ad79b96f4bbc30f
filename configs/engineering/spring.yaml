name: spring
title: Helical spring
description: >
  The lightest tension and compression spring; the objective is proportional to the wire's volume.
  From Belegundu (1982) and Arora (1989).
variables:
  d: {bounds: [0.05, 2], unit: in, description: wire diameter}
  D: {bounds: [0.25, 1.3], unit: in, description: mean coil diameter}
  N: {bounds: [2, 15], description: active coils}
minimize:
  volume: (N + 2) * D * d^2
unit: in^3
constraints:
  deflection: D^3*N / (71785*d^4) >= 1  # each is a ratio to what is required or allowed
  shear: (4*D^2 - d*D) / (12566*(D*d^3 - d^4)) + 1/(5108*d^2) <= 1
  surge: 140.45*d / (D^2*N) >= 1
  diameter: {rule: D + d <= 1.5, unit: in}
