"""The proximal Galerkin method on MFEM."""
