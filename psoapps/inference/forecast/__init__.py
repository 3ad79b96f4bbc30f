"""Predictions from a fit, with bands that carry the uncertainty of its parameters."""
