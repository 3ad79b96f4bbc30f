# The main experiment of the two papers of Zhang, Zhang, Xu, Kong et al., with the ablations.
# dcpso-abs is the same method as chclpso-abs. Needs psoapps[suites], and several hours on one core.
title: Adaptive balance search on CEC2013 and CEC2017
problems: [{name: cec2013, set: {dim: 10}}, {name: cec2017, set: {dim: 10}}]
algorithms:
  - chclpso-abs
  - chppso-abs
  - {name: dcpso-abs, options: {movers: scouts}, label: scouts-only}
  - {name: dcpso-abs, options: {movers: followers}, label: followers-only}
  - {name: pso, options: {population: 20}}
  - {name: clpso, options: {population: 20}}
  - {name: hclpso, options: {population: 20}}
  - {name: tslpso, options: {population: 20}}
  - epso
runs: 30
evals: 10000 * dim
target_error: 1e-8
