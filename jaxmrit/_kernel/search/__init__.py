"""The greedy search over grids."""
