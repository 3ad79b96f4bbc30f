"""Radar phase codes."""
