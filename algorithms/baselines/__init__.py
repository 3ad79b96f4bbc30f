"""Established methods that the newer ones are compared with."""
