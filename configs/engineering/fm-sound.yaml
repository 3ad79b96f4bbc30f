name: fm-sound
title: FM synthesiser
description: >
  Recover the six settings of a nested frequency-modulation synthesiser from 101 samples of its
  wave. Eight sets of signs give the same wave. From Tsutsui and Fujimoto (1993); problem 1 of CEC2011.
variables:
  a1: {bounds: [-6.4, 6.35], description: carrier amplitude}
  w1: {bounds: [-6.4, 6.35], description: carrier frequency}
  a2: {bounds: [-6.4, 6.35], description: first modulation depth}
  w2: {bounds: [-6.4, 6.35], description: first modulation frequency}
  a3: {bounds: [-6.4, 6.35], description: second modulation depth}
  w3: {bounds: [-6.4, 6.35], description: second modulation frequency}
let:
  s: linspace(0, 2*pi, 101)
  target: sin(5*s - 1.5*sin(4.8*s + 2*sin(4.9*s)))
  wave: a1*sin(w1*s + a2*sin(w2*s + a3*sin(w3*s)))
minimize:
  error: sum((wave - target)^2)
