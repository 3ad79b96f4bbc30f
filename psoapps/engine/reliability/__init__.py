"""Designs whose inputs scatter: their chances of failure, and the search for a reliable one."""
