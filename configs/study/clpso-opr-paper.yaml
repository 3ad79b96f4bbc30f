# The experiment of Chen, Tang and Yang (2024). Their 5,000 generations of 30 particles cost
# clpso-opr about 182,000 evaluations; here every algorithm gets that many.
title: CLPSO-OPR and its rivals on twelve classic functions
problems: [quadric, sphere, schwefel-2.22, rosenbrock, sum-squares, step, ackley, michalewicz, schwefel, dixon-price, griewank, rastrigin]
algorithms: [clpso-opr, pso, constriction, clpso, awpso]
sweep: {option.population: [30]}
runs: 30
evals: 182000
