"""Readers that turn users' files into checked values."""
