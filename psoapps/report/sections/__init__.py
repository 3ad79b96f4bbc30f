"""Words and draws results as report blocks. Nothing here computes a statistic."""
