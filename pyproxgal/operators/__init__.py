"""The equations, one each: a residual, its Jacobian, and their scales."""
