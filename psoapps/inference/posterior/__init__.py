"""Sampling from the posterior of a fit, and the checks of those samples."""
