"""The search for small budgets, on radial basis functions fitted to its evaluations."""
