# The grouping plans of Li, Jin, Wang and Ma (2019). The paper never defines its functions, so these
# are classic ones of the same size, and its figures can't be compared.
title: Holonic swarms, plan by plan
problems: [sphere, rosenbrock, ackley, schwefel, griewank, rastrigin]
algorithms:
  - hpso
  - {name: ahpso, options: {plan: s-s}, label: ahpso-s-s}
  - {name: ahpso, options: {plan: e-e}, label: ahpso-e-e}
  - {name: ahpso, options: {plan: s-e}, label: ahpso-s-e}
  - {name: ahpso, options: {plan: e-s}, label: ahpso-e-s}
  - {name: ring, options: {population: 100}}
runs: 30
evals: 1000000
