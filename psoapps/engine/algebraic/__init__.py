"""Solvers for a problem whose formulas are known, as a factorable `Program`."""
