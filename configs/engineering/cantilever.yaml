name: cantilever
title: Stepped cantilever
description: >
  The lightest cantilever of five hollow square segments of fixed wall thickness, loaded at its tip,
  in the model's own units. From Fleury and Braibant (1986) and Svanberg (1987).
variables:
  x1: {bounds: [0.01, 100], description: side of the segment at the root}
  x2: {bounds: [0.01, 100]}
  x3: {bounds: [0.01, 100]}
  x4: {bounds: [0.01, 100]}
  x5: {bounds: [0.01, 100], description: side of the segment at the tip}
minimize:
  weight: 0.0624 * (x1 + x2 + x3 + x4 + x5)
constraints:
  deflection: 61/x1^3 + 37/x2^3 + 19/x3^3 + 7/x4^3 + 1/x5^3 <= 1
