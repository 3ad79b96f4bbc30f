"""Tables of measurements: which column is which, and what their times mean."""
