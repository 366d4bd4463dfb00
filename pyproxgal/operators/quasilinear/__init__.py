"""−div flux(x, u, ∇u) = source(x, u, ∇u), from functions that come without derivatives."""
