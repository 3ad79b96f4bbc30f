"""A model and its simulation: states, events, solvers and sensitivities. It knows no data."""
