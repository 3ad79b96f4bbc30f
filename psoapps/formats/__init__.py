"""Readers that turn users' model formats into `ode` and `inference` objects."""
