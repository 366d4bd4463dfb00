"""A damaged file gets an `InputError` with its name and the cause, and never a crash."""

import gzip
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

from pyproxgal.engines.runtime import mfem
from pyproxgal.errors import InputError
from pyproxgal.io.formats.faces import match_faces
from pyproxgal.io.formats.listing import Block
from pyproxgal.io.formats.shapes import TET
from pyproxgal.io.meshfile import read_mesh
from pyproxgal.mesh.cells import check_mesh

OURS = Path(__file__).parents[2] / "meshes"

# Four triangles around the vertex (0.25, 0.5).
FAN = """MFEM mesh v1.0
dimension
2
elements
4
1 2 0 1 4
1 2 1 2 4
1 2 2 3 4
1 2 3 0 4
boundary
1
1 1 0 1
vertices
5
2
0 0
1 0
1 1
0 1
0.25 0.5
"""
TREE = """MFEM NC mesh v1.0
dimension
2
rank
0
elements
3
-1 1 3 1 1 2
0 1 3 0 0 4 5 3
0 1 3 0 4 1 2 5
boundary
1
1 1 3 0
vertex_parents
2
4 0 1
5 2 3
coordinates
4
2
0 0
1 0
1 1
0 1.5
mfem_mesh_end
"""
VTK = """# vtk DataFile Version 3.0
two triangles
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0 1 0 0 1 1.5 0 0 1 0
CELLS 2 8
3 0 1 2
3 0 2 3
CELL_TYPES 2
5
5
"""
VTU = """<VTKFile type="UnstructuredGrid"><UnstructuredGrid>
<Piece NumberOfPoints="3" NumberOfCells="1">
<Points><DataArray type="Float64" format="ascii">0 0 0 1 0 0 0 1.5 0</DataArray></Points>
<Cells><DataArray type="Int32" Name="connectivity" format="ascii">0 1 2</DataArray>
<DataArray type="Int32" Name="offsets" format="binary">BAAAAAMAAAA=</DataArray>
<DataArray type="UInt8" Name="types" format="ascii">5</DataArray></Cells>
</Piece></UnstructuredGrid></VTKFile>
"""
GMSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
1 0 0 0
2 1 0 0
3 1 1.5 0
4 0 1 0
$EndNodes
$Elements
1
1 3 2 1 1 1 2 3 4
$EndElements
"""
INLINE = "MFEM INLINE mesh v1.0\ntype = quad\nnx = 2\nny = 3\nsx = 1.25\nsy = 0.75\n"
IMAGE = "STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 0 1 0\nSPACING 0.5 1.5 1\n"
CURVED = """MFEM mesh v1.0
dimension
2
elements
1
1 2 0 1 2
boundary
0
vertices
3
nodes
FiniteElementSpace
FiniteElementCollection: H1_2D_P2
VDim: 2
Ordering: 1
0 0
1 0
0 1
0.5 0
0.625 0.625
0 0.5
"""
TEXTS = {"mfem": FAN, "tree": TREE, "vtk": VTK, "vtu": VTU, "gmsh": GMSH, "inline": INLINE}
TEXTS |= {"curved": CURVED, "nurbs": (OURS / "disk.mesh").read_text()}
TEXTS |= {"image": VTK.partition("UNS")[0] + IMAGE}
TEXTS |= {"named": (OURS / "l-shape.mesh").read_text()}
FILES = {name: text.encode() for name, text in TEXTS.items()}
FILES |= {"gzip": gzip.compress(FAN.encode(), mtime=0), "utf-16": FAN.encode("utf-16")}
for archive in sorted(Path(__file__).parent.glob("meshfiles/*.msh.gz")):
    FILES[archive.stem] = gzip.decompress(archive.read_bytes())


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_mesh(path)
    name, _, cause = str(caught.value).partition(": ")
    assert name == str(path)
    return cause


@pytest.mark.parametrize(
    ("kind", "good", "bad", "cause"),
    [
        ("mfem", "1 2 2 3 4", "1 2 2 3 5", "index 5 is out of range"),
        ("mfem", "1 1 0 1", "1 1 -1 1", "index -1 is out of range"),
        ("mfem", "1 1 0 1", "1 1 0 2", "not a face of any cell"),
        ("mfem", "1 1 0 1", "4000000000 1 0 1", "attribute number 4000000000 is too large"),
        ("mfem", "1 2 2 3 4", "1 2 2 3 3", "cell 2 is degenerate"),
        ("mfem", "1 2 2 3 4", "1 2 1 3 4", "share one face"),
        ("mfem", "1 2 2 3 4", "1 9 2 3 4", "row 3 of 'elements' has the geometry 9"),
        ("mfem", "1 2 2 3 4", "1 2 2 3.5 4", "line 8: '3.5' .* not an integer"),
        ("mfem", "1 2 2 3 4", "1 2 2 - 3 4", "line 8: '-' .* not an integer"),
        ("mfem", "0.25 0.5", "nan 0.5", "line 20: 'nan' .* not a finite number"),
        ("mfem", "0.25 0.5", "1e999 0.5", "too large to be finite"),
        ("mfem", "0.25 0.5", "0,25 0,5", "line 20: '0,25' .* decimal comma"),
        ("mfem", "0.25 0.5", "-0.25 0.5", "cell 3 near .* inverted"),
        ("mfem", "0.25 0.5", "0 0.5", "cell 3 near .* flat"),
        ("mfem", "0.25 0.5\n", "0.25 0", "may be cut short: it ends in '0'"),
        ("mfem", "elements\n4", "elements\n99999999999", "announces 99999999999 rows and has 4"),
        ("mfem", "elements\n4", "elements\n3", "announces 3 rows and has 4"),
        ("mfem", "elements\n4", "elements\n-4", "not a count"),
        ("mfem", "vertices\n5", "vertices\n2000000000", "count is too large"),
        ("mfem", "dimension\n2", "dimension\n4", "dimension is 4"),
        ("mfem", "MFEM mesh v1.0", "solid part", "unknown format"),
        ("mfem", "v1.0", "v1.0 my mesh", "first line must be just"),
        ("image", "3 2 1", "3000000 2000000 1000", "memory"),
        ("named", "mfem_mesh_end", "mfem_serial_mesh_end", "one rank's part"),
        ("curved", "0.625 0.625", "0.125 0.125", "inverted"),
        ("curved", "H1_2D_P2", "H1_2D_P3", "need 10 nodes but the file has 6"),
        ("curved", "H1_2D_P2", "H1_3D_P2", "not supported in 2D"),
        ("curved", "H1_2D_P2", "ND_2D_P2", "not supported in 2D"),
        ("inline", "nx = 2", "nx = 100000000000000", "cells"),
        ("inline", "nx = 2", "nx = 0", "must be positive"),
        ("inline", "1.25", "1,25", "decimal comma"),
        ("inline", "quad", "pyramid", "pyramids"),
        ("gmsh", "2 3 4\n", "2 3 7\n", "index 7 is out of range"),
        ("gmsh", "2 3 4\n", "2 4 3\n", "tangled"),
        ("gmsh", "3 1 1.5 0", "3 0.2 0.2 0", "tangled"),
        ("gmsh", "1.5", "1,5", "line 8: '1,5' .* decimal comma"),
        ("gmsh", "1.5", "-inf", "not a finite number"),
        ("gmsh", "1.5 0", "1.5 1", "surface in 3 dimensions"),
        ("gmsh", "4 0 1 0", "3 0 1 0", "node number 3 occurs twice"),
        ("gmsh", "$Nodes\n4", "$Nodes\n4000000000000", r"counts in \$Nodes"),
        ("gmsh", "$Elements\n1", "$Elements\n2", r"counts in \$Elements"),
        ("gmsh", "1 3 2 1 1", "1 7 2 1 1", "pyramids"),
        ("gmsh", "2.2 0", "3 0", "Save as 4.1 or 2.2"),
        ("vtk", "3 0 2 3", "3 0 2 4", "index 4 is out of range"),
        ("vtk", "1.5", "-1.5", "inverted"),
        ("vtk", "1.5", "NaN", "not a finite number"),
        ("vtk", "1.5", "1,5", "decimal comma"),
        ("vtk", "POINTS 4", "POINTS 4000000000", "count is too large"),
        ("vtk", "5\n5", "5\n9", "cells of type 9"),
        ("vtk", "UNSTRUCTURED_GRID", "TABLE", "which is no mesh"),
        ("vtu", ">0 1 2<", ">0 1 3<", "index 3 is out of range"),
        ("vtu", "1.5", "1,5", "decimal comma"),
        ("vtu", 'Points="3"', 'Points="3000000000"', "9 numbers where 9000000000 are due"),
        ("vtu", "BAAAAAMAAAA=", "BAAAAAMA", "binary data .* damaged"),
        ("tree", "4 1 2 5", "4 1 2 6", "index 6 is out of range"),
        ("tree", "3 1 1 2", "3 1 1 3", "cell index 3 is out of range"),
        ("tree", "0 1 3 0 4", "1 1 3 0 4", "one rank's part"),
        ("tree", "1.5", "nan", "not a finite number"),
        ("tree", "0 1.5", "0 -1.5", "inverted"),
        ("tree", "4 0 1\n5 2 3", "4 0 5\n5 2 4", "do not fit together"),
        ("tree", "1 1 3 0\n", "1 1 2 0\n", "not a face of any cell"),
        ("nurbs", "1 3 0 1 2 3", "1 3 0 1 2 8", "index 8 is out of range"),
        ("nurbs", "\n2 0 4\n", "\n3 0 4\n", "knot vector index 3 is out of range"),
        ("nurbs", "\n2 0 4\n", "\n2 0 5\n", "each edge of the patches once"),
        ("nurbs", "1 1 4 5", "1 1 4 6", "not a face of any cell"),
        ("tree", "3 1 1 2", "3 1 1 1", "child of two cells"),
        ("nurbs", "2 3 0 0 0 1 1 1", "2 3 0 0 1 0 1 1", "do not increase"),
        ("nurbs", "2 3 0 0 0 1 1 1", "2 3000000000 0 0 0 1 1 1", "miscounted"),
        ("nurbs", "2 3 0 0 0 1 1 1", "2 3 0 0 0 1 1 7", "not open"),
        ("nurbs", "weights\n1.0", "weights\n0", "weight is zero"),
    ],
)
def test_the_message_names_the_file_and_the_cause(tmp_path, kind, good, bad, cause):
    assert good in TEXTS[kind]
    path = tmp_path / "damaged"
    path.write_text(TEXTS[kind].replace(good, bad, 1))
    assert re.search(cause, refusal(path))


def test_paths_that_hold_no_mesh(tmp_path):
    (tmp_path / "empty").write_bytes(b"\xef\xbb\xbf \n")
    os.mkfifo(tmp_path / "pipe")
    assert "no such file" in refusal(tmp_path / "missing")
    assert "directory" in refusal(tmp_path)
    assert "empty" in refusal(tmp_path / "empty")
    assert "not a regular file" in refusal(tmp_path / "pipe")
    assert "cannot be opened" in refusal(tmp_path / ("long" * 200))
    with pytest.raises(InputError, match="needs a file's path"):
        read_mesh(3)


def test_curved_neighbours_that_part_along_their_edge_are_refused(tmp_path):
    points = "0 0 0 1 0 0 0 1 0 1 1 0 .5 0 0 .5 .5 0 0 .5 0 1 .5 0 .5 1 0 .55 .55 0"
    head = VTK.partition("POINTS")[0]
    cells = "CELLS 2 14\n6 0 1 2 4 5 6\n6 1 3 2 7 8 9\nCELL_TYPES 2\n22 22\n"
    (tmp_path / "torn").write_text(f"{head}POINTS 10 double\n{points}\n{cells}")
    assert "different nodes" in refusal(tmp_path / "torn")


def test_faces_stay_distinct_with_too_many_vertices_for_one_key():
    # With 2²² vertices, keys of three would be equal modulo 2⁶⁴ for lowest vertices 0 and 2²⁰.
    top = 2**22 - 1 - np.arange(3)
    cells = Block(TET, np.arange(2), np.ones(2, int), np.array([[0, *top], [2**20, *top]]))
    neighbours, boundary, _ = match_faces([cells], [])
    assert len(neighbours.first) == 1
    assert sum(len(block.places) for block in boundary) == 6


def read_and_print(path, data):
    path.write_bytes(data)
    read_mesh(path).Print(str(path), 17)
    return path.read_text()


@pytest.mark.parametrize("kind", FILES)
def test_a_file_cut_anywhere_is_refused_unless_nothing_was_lost(tmp_path, kind):
    data, path = FILES[kind], tmp_path / "cut"
    whole = read_and_print(path, data)
    cuts = set(random.Random(0).sample(range(len(data)), min(len(data), 150)))
    for length in sorted(cuts | set(range(len(data) - 40, len(data)))):
        try:
            assert read_and_print(path, data[:length]) == whole, data[:length][-40:]
        except InputError as error:
            assert str(path) in str(error)


JUNK = b"0 1 2 3 7 -1 2147483648 99999999999999999999 nan 1e308 0,5 0.5 x -".split()


def mutated(data, rng):
    kind = rng.randrange(4)
    if kind == 0:
        at = rng.randrange(len(data))
        return data[:at] + rng.randbytes(1) + data[at + 1 :]
    if kind == 1:
        lines = data.split(b"\n")
        at = rng.randrange(len(lines))
        lines[at : at + 1] = rng.choices(lines, k=rng.randrange(3))
        return b"\n".join(lines)
    start, end = rng.choice([match.span() for match in re.finditer(rb"[-\d.]+", data)])
    return data[:start] + rng.choice(JUNK) + data[end:]


@pytest.mark.parametrize("kind", [kind for kind in FILES if kind != "gzip"])
def test_a_mutated_file_is_refused_or_gives_a_mesh_that_works(tmp_path, kind):
    rng, path, refused = random.Random(kind), tmp_path / "mutated", 0
    for _ in range(30 if kind in ("tree", "nurbs") else 70):
        path.write_bytes(mutated(FILES[kind], rng))
        try:
            mesh = read_mesh(path)
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            check_mesh(mesh)
            mesh.UniformRefinement()
            collection = mfem.H1_FECollection(2, mesh.Dimension())
            assert mfem.FiniteElementSpace(mesh, collection).GetTrueVSize() > mesh.GetNE()
    assert refused


@pytest.mark.parametrize("last", ["0.512345", "-1.23456e-17"])
def test_a_last_number_with_no_line_break_needs_all_its_digits(tmp_path, last):
    head = FAN.replace("0 0\n1 0\n", "1.11022e-16 -0.0954915\n1 -0.5\n").removesuffix("0.5\n")
    path = tmp_path / "mesh"
    for length in range(1, len(last)):
        path.write_text(head + last[:length])
        assert "cut short" in refusal(path)
    path.write_text(head + last)
    mesh = read_mesh(path)
    assert mesh.GetVertexArray(4)[1] == float(last)
