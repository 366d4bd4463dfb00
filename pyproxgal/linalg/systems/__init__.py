"""Multigrid for symmetric systems with two or three unknowns at each node, such as elasticity."""
