"""Turns results into report blocks: text, tables and figures. Nothing here computes a statistic."""
