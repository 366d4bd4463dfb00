"""Type names shared by the whole package."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy CSR matrix
Mesh: TypeAlias = Any  # PyMFEM has no type information
Datum: TypeAlias = Any  # a number, callable, Field, MFEM coefficient or MFEM grid function
Part: TypeAlias = Any  # a boundary attribute, a name or a predicate
FilePath: TypeAlias = str | os.PathLike[str]
Plane: TypeAlias = str | tuple[str, float]
