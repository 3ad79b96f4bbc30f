name: pressure-vessel
title: Pressure vessel
description: >
  The cheapest cylindrical air tank with hemispherical heads that holds 750 cubic feet. The cost
  covers material, forming and welding. From Sandgren (1990), in the form of Kannan and Kramer (1994).
variables:
  Ts: {bounds: [0.0625, 6.1875], step: 0.0625, unit: in, description: shell thickness}
  Th: {bounds: [0.0625, 6.1875], step: 0.0625, unit: in, description: head thickness}
  R: {bounds: [10, 200], unit: in, description: inner radius}
  L: {bounds: [10, 200], unit: in, description: cylinder length}
constants:
  capacity: 1296000  # in^3
minimize:
  cost: 0.6224*Ts*R*L + 1.7781*Th*R^2 + 3.1661*Ts^2*L + 19.84*Ts^2*R
unit: $
constraints:
  shell: 0.0193 * R / Ts <= 1  # thickness needed for the pressure, over thickness given
  head: 0.00954 * R / Th <= 1
  volume: {rule: pi*R^2*L + 4/3*pi*R^3 >= capacity, unit: in^3}
  length: {rule: L <= 240, unit: in}
