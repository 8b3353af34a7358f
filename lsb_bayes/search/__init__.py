"""Which model? `select` ranks a grid, and `auto` runs a local search."""
