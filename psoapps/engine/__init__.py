"""Runs a method on a problem: search, refine, verify."""

AUTO = "auto"  # The default method. It is named here so that listing it imports nothing.
