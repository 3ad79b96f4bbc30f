"""Reads our own model files with their data tables, and writes them back."""
