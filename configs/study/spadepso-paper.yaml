# The main experiment of Wu, Han, Wang et al. (2023), at 10 variables. It also has 30, 50 and 100.
# Needs psoapps[suites], and about an hour on one core.
title: SpadePSO and its rivals on CEC2014
problems: [{name: cec2014, set: {dim: 10}}]
algorithms: [spadepso, spa-catlepso, hclpso, pso, clpso, olpso, {name: gl-pso, options: {population: 40}}, tslpso, l-shade]
runs: 30
evals: 10000 * dim
target_error: 1e-8
