"""Equations to be discovered: a user's time series, or the HIV benchmark."""
