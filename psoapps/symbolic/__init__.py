"""Formulas: their syntax, graph, derivatives, machine code and typesetting."""
