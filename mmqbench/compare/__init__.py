"""Do the methods agree? Evidence is gathered once for each problem, and checks judge it."""
