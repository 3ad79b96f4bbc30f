"""Users' formulas: parsed into a tree of our own, and evaluated without `eval`."""
