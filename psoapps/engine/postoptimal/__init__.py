"""Post-optimal analysis: active limits, sensitivities and conflicts of a finished design."""
