name: gear-train
title: Gear train
description: >
  The tooth counts of a compound train whose ratio comes nearest to 1/6.931; the objective is the
  squared error. From Sandgren (1990).
variables:
  nA: {bounds: [12, 60], type: integer, description: teeth of the first driven gear}
  nB: {bounds: [12, 60], type: integer, description: teeth of the first driving gear}
  nC: {bounds: [12, 60], type: integer, description: teeth of the second driving gear}
  nD: {bounds: [12, 60], type: integer, description: teeth of the second driven gear}
constants:
  reduction: 6.931
let:
  ratio: nB*nC / (nA*nD)
minimize:
  error: (1/reduction - ratio)^2
