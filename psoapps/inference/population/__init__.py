"""Nonlinear mixed-effects models: parameters that vary at random between subjects."""
