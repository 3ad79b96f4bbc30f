"""Chooses the terms of differential equations. Simulation judges; linear algebra proposes."""
