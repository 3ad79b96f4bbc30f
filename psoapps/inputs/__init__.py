"""Readers that turn users' text into checked values."""
