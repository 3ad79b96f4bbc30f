# Which algorithm suits these problems? Under a minute on one core.
title: Five algorithms on four problems
problems: [welded-beam, spring, {name: rastrigin, set: {dim: 10}}, {name: rosenbrock, set: {dim: 10}}]
algorithms:
  - spadepso
  - chclpso-abs
  - l-shade
  - {name: pso, options: {population: 60}, label: pso-60}
  - {name: spadepso, refine: true, label: spadepso-refined}
runs: 10
evals: 3000 * dim
