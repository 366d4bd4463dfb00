"""A bound on the length of u's gradient."""
