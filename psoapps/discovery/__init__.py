"""Finds differential equations for time series. Regression proposes terms, simulation judges."""
