"""MFEM made convenient: meshes, spaces, forms and fields."""
