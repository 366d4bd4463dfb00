import pyproxgal as pg
from pyproxgal.engines.notes import known


def test_the_mesh_that_a_space_gives_back_leads_to_the_one_with_the_notes():
    mesh, collection = pg.rectangle(2, 2), pg.mfem.H1_FECollection(1, 2)
    proxy = pg.mfem.FiniteElementSpace(mesh, collection).GetMesh()
    assert proxy is not mesh
    assert known(proxy) is mesh
    foreign = pg.mfem.Mesh(mesh, True)
    assert known(foreign) is foreign
