"""Local solvers, and the hops that lead from one local minimum to the next."""
