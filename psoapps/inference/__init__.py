"""Inference: the likelihood of a model's data, and the analysis of its optimum."""
