"""Pareto fronts: keeping them, searching for them and measuring them."""
