"""Newton systems and their solvers."""
