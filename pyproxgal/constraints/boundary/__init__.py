"""Constraints at the nodes of boundary faces, and the bounds on u there."""
