"""Turns a result and its blocks into the output folder."""
