"""Problems that users define: in a problem file, by hand in Python, or in SciPy's style."""
