"""The `hiv` benchmark: infer the terms and coefficients of an HIV model."""
