"""The numerical methods that give a model's states, compiled and through SciPy."""
