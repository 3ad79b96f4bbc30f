"""Reading and writing of psoapps's own model files, with their data tables."""
