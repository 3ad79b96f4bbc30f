"""The words, tables and figures in which workflows give their account of an answer."""
