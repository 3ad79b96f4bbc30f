"""The engine, which runs a method on a problem: it searches, refines and verifies."""

AUTO = "auto"  # The default method. It is named here so that listing it imports nothing.
