"""Models of dynamics, and plain curves: reading them, running them, and comparing with data."""
