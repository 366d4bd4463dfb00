"""Sizes of a mesh's cells and parts as MFEM integrates them."""

import numpy as np

from pyproxgal.engines.runtime import mfem
from pyproxgal.mesh.names import boundary_attributes, region_attributes


def samples(transformation, order=6):
    """Quadrature points of a cell or face, and their signed weights."""
    rule = mfem.IntRules.Get(transformation.GetGeometryType(), order)
    for i in range(rule.GetNPoints()):
        point = rule.IntPoint(i)
        transformation.SetIntPoint(point)
        yield np.array(transformation.Transform(point)), point.weight * transformation.Weight()


def moments(mesh, order=6):
    """∫1, ∫x, ... over each cell: they do not depend on how a cell's vertices are numbered."""
    cells = (samples(mesh.GetElementTransformation(i), order) for i in range(mesh.GetNE()))
    return np.array([sum(w * np.append(1, x) for x, w in cell) for cell in cells])


def measure(mesh, part=None):
    """The length or area of the boundary, or of a part."""
    wanted = boundary_attributes(mesh, part) if part else mesh.bdr_attributes.ToList()
    faces = [i for i in range(mesh.GetNBE()) if mesh.GetBdrAttribute(i) in wanted]
    return sum(w for i in faces for _, w in samples(mesh.GetBdrElementTransformation(i)))


def volume(mesh, region=None):
    wanted = region_attributes(mesh, region) if region else mesh.attributes.ToList()
    return moments(mesh)[np.isin(mesh.GetAttributeArray(), wanted), 0].sum()
