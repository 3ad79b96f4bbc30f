format: 1
name: strut
title: A strut
description: One of each kind of variable.
variables:
  width: {bounds: [0.5, 4], unit: cm, start: 2}
  ribs: {bounds: [1, 4], type: integer}
  plate: {bounds: [0.25, 2], step: 0.25}
  gap: {bounds: [1e-2, 1], scale: log}
  alloy: {choices: {steel: {density: 7.8}, titanium: {density: 4.5}}}
  bolt: {size: 2, choices: [4, 6, 8]}
constants: {load: 12, reach: [1, 2]}
let:
  area: width * plate * ribs
minimize: alloy.density * area + sum(bolt * reach) + ribs^2 + gap
unit: kg
constraints:
  strength: load / area <= 5
  clearance: {rule: gap - width / 10 == 0, scale: 0.1}
