"""Fit a model to data, or simulate it."""
