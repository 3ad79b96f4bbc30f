"""Optimal design of experiments: which measurements would teach most about the parameters."""
