"""Names and overlapping groups cover the same cells and faces wherever a mesh goes."""

import pytest
from measures import measure, volume

import pyproxgal as pg
from pyproxgal.mesh.names import boundary_attributes, region_attributes

# The squares (0, 1) × (0, 1) and (1, 3) × (0, 1). The left one is in the groups 4 and 9, the right
# one in 9. The left side is in the groups 1 and 7, the right one in 7.
WALL = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 7 "ends"\n2 4 "wool"\n2 9 "wall"\n$EndPhysicalNames
$Nodes\n6\n1 0 0 0\n2 1 0 0\n3 3 0 0\n4 3 1 0\n5 1 1 0\n6 0 1 0\n$EndNodes
$Elements\n6\n1 1 2 1 1 6 1\n2 1 2 7 1 6 1\n3 1 2 7 2 3 4
4 3 2 4 1 1 2 5 6\n5 3 2 9 1 1 2 5 6\n6 3 2 9 2 2 3 4 5\n$EndElements
"""


def check_everywhere(folder, total=lambda size: size):
    mesh = pg.read_mesh(f"{folder}/wall.msh", refine=1)
    problem = pg.ObstacleProblem(mesh, load=8, lower=-1, dirichlet={7: 0})
    assert problem.solve().u([1.5, 0.5]) == pytest.approx(9, rel=1e-5)
    adapted = pg.ObstacleProblem(mesh, load=8, upper=0.5).solve_adaptive(max_dofs=400)
    assert len(adapted.levels) > 1
    adapted.save(f"{folder}/wall.pg")
    for each in (mesh, adapted.mesh, pg.load(f"{folder}/wall.pg").mesh):
        parts = [total(measure(each, part)) for part in (1, 7, "ends")]
        regions = [total(volume(each, region)) for region in (4, "wool", 9, "wall")]
        assert parts + regions == pytest.approx([1, 2, 2, 1, 1, 3, 3])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "wall.msh").write_text(WALL)
    return tmp_path


def test_groups_survive_refinement_and_saving(folder):
    check_everywhere(folder)


def test_groups_survive_distribution(mpirun, folder):
    script = f"""if True:
        import runpy
        from mpi4py import MPI
        runpy.run_path({__file__!r})["check_everywhere"]({str(folder)!r}, MPI.COMM_WORLD.allreduce)
    """
    mpirun(2, "-c", script)


def test_names_survive_the_users_own_nonconforming_refinement(folder):
    mesh = pg.read_mesh(folder / "wall.msh")
    mesh.GeneralRefinement(pg.mfem.intArray([0]))
    assert (volume(mesh, "wool"), measure(mesh, "ends")) == pytest.approx((1, 2))


@pytest.mark.parametrize("key", ["nowhere", 0, -1, True, 1.0, None])
def test_what_is_no_name_or_number_covers_nothing(key):
    mesh = pg.rectangle(1, 1)
    assert boundary_attributes(mesh, key) == region_attributes(mesh, key) == []
