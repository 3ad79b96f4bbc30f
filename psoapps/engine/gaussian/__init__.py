"""Gaussian processes of noisy, measured or slow outputs, and the runs that they suggest."""
