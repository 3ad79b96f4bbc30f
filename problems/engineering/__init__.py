"""Engineering design cases from the literature. They are benchmarks, not design codes."""
