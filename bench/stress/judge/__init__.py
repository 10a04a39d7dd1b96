"""The right answers. Nothing in this package imports mmqbench, so a fault of its code cannot be shared."""
