"""Local solvers, and the hops that lead from one local optimum to the next."""
