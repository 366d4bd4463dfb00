"""The readers behind `read_mesh`. Nothing in here is public.

MFEM's reader trusts its input, and its parallel build aborts on an error. So each format is
parsed into a `Listing` of arrays, and MFEM only ever sees a listing that has passed every check.
Nonconforming and NURBS meshes do not fit a listing: `hierarchical` reads those.
"""
