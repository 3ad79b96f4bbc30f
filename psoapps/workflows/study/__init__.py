"""Reads a study file, makes its runs and stores them."""
