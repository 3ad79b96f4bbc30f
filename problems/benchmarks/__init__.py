"""Test functions for comparing algorithms."""
