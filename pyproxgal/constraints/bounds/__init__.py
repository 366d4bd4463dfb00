"""Lower and upper bounds on u in the domain."""
