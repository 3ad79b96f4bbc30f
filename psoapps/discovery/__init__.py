"""Sparse identification of ODEs: the weak form proposes terms, and simulation scores them."""
