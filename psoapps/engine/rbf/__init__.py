"""The search for small budgets, which searches radial basis functions fitted to its evaluations."""
