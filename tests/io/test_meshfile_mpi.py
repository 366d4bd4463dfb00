"""Under MPI each rank gets its part of a file's mesh, or the same error."""

from pathlib import Path

OURS = Path(__file__).parents[2] / "meshes"

# Sound in every count and index, but each hanging vertex is a parent of the other.
CYCLE = """MFEM NC mesh v1.0
dimension 2
elements 3  -1 1 3 1 1 2  0 1 3 0 0 4 5 3  0 1 3 0 4 1 2 5
vertex_parents 2  4 0 5  5 2 4
coordinates 4 2  0 0  1 0  1 1  0 1
mfem_mesh_end
"""
SCRIPT = """
import sys
import pyproxgal as pg
from mpi4py import MPI
from pyproxgal.mesh.names import boundary_names

nurbs, gmsh, damaged = sys.argv[1:]
world = MPI.COMM_WORLD
assert world.allgather(pg.read_mesh(nurbs, refine=2).GetNE()) == [40, 40]
assert boundary_names(pg.read_mesh(gmsh)) == {"hole": [2], "outer": [1]}
try:
    pg.read_mesh(damaged)
except pg.InputError as error:
    refusals = world.allreduce(int("do not fit together" in str(error)))
    if world.rank == 0:
        print("refused on", refusals)
"""


def test_good_files_are_split_and_one_that_mfem_fails_on_ends_no_rank(mpirun, tmp_path):
    (tmp_path / "cycle.mesh").write_text(CYCLE)
    files = OURS / "disk.mesh", OURS / "plate-with-hole.msh", tmp_path / "cycle.mesh"
    assert "refused on 2" in mpirun(2, "-c", SCRIPT, *files).stdout
