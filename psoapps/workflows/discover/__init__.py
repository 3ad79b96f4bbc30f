"""Find the equations behind time series."""
