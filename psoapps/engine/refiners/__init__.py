"""Local solvers, chosen by the structure that a problem offers."""
