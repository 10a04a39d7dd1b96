"""mmqbench checks solvers for controlled networks of M/M/∞ queues against independent methods."""
