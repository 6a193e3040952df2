"""Filters: they correct the state of a cell model with the measured voltage."""
