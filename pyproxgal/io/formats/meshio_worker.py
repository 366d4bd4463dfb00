"""A program: read one file with meshio, and pickle the mesh as plain objects.

Its arguments are the file, its format if that is known, a copy of the file as unpacked text, and
the seconds allowed. It prints why it failed. It also steers meshio past what that would misread.
"""

import contextlib
import os
import pickle
import re
import resource
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import meshio
import numpy as np

# Abaqus's solid, heat and shell elements, by dimension and number of nodes.
_ABAQUS = re.compile(r"[A-Z]*?(?:(C3D)|C2D|CPS|CPEG?|CAX|M3D|S)(\d+)\w*")
_PLANE = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLID = {4: "tetra", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLID |= {20: "hexahedron20"}


def _read_text(text: str, copy: Path, kind: str) -> Any:
    copy.write_text(text, encoding="utf-8")
    return meshio.read(copy, kind)


def _medit(text: str, path: Path, copy: Path) -> Any:
    text = re.sub(r"#.*|Required\w+[\s\d]*", "", text)
    text = re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)  # all digits
    text = re.sub(r"(?m)^\s*(?!MeshV)([A-Z][A-Za-z]+)\s+(\d+)\s", r"\1\n\2\n", text)
    if not re.search(r"\s\Z|End", text[-4:]):
        raise ValueError("the last line is incomplete")
    return _read_text(text, copy, "medit")


def _nastran(text: str, path: Path, copy: Path) -> Any:
    if card := re.search(r"(?m)^(CORD[12]|INCLUDE)", text):
        raise ValueError(f"it would ignore {card[1]}")
    if "ENDDATA" not in text:
        raise ValueError("ENDDATA is missing")
    return _read_text(text if "BEGIN BULK" in text else "BEGIN BULK\n" + text, copy, "nastran")


def _abaqus(text: str, path: Path, copy: Path) -> Any:
    def included(line: re.Match[str]) -> str:
        return _text(path.parent / line[1].strip(' "')) + "\n"

    for _ in range(5):  # Abaqus's own limit on nesting
        text = re.sub(r"(?im)^\*include\s*,\s*input\s*=(.*)", included, text)
    text = re.sub(r"(?m)^(\*\*.*|[ \t]*)\n", "", text)
    nodes, instances = (
        re.findall(rf"(?im)^\*{k}\s*(?:,.*)?\n(.)", text) for k in ("node", "instance")
    )
    if len(nodes) > 1 or len(instances) > 1 or set(instances) - {"*"}:
        raise ValueError("it reads one *NODE section of one part, and does not move that")
    text = re.sub(r"(?im)^\*elset.*\n\s*[a-z_\"][^*]*", "", text)  # sets of sets
    owners = []
    for line in re.findall(r"(?im)^\*element\s*,.*", text):
        options = meshio.abaqus._abaqus.get_param_map(line, ["TYPE"])
        owners.append(options.get("ELSET"))
        types = meshio.abaqus._abaqus.abaqus_to_meshio_type
        if known := types.get(options["TYPE"].upper()):
            types[options["TYPE"]] = known
        if match := _ABAQUS.fullmatch(options["TYPE"].upper()):
            types[options["TYPE"]] = (_SOLID if match[1] else _PLANE).get(int(match[2]), known)
    # meshio gives the sets that are named in these lines to the wrong sections.
    text = re.sub(r"(?im)^(\*element\s*(?=,).*?),\s*elset\s*=[^,\n]*", r"\1", text)
    mesh = _read_text(text, copy, "abaqus")
    for i, name in enumerate(owners):
        if name:
            rows = mesh.cell_sets.setdefault(name, [])
            rows += [None] * (len(owners) - len(rows))
            rows[i] = np.arange(len(mesh.cells[i]))
    return mesh


def _add_exodus_blocks(mesh: Any, path: Path) -> None:
    """meshio leaves out the numbers and names of the blocks."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        order = [int(key[7:]) - 1 for key in file.variables if key.startswith("connect")]
        numbers = np.ma.filled(file["eb_prop1"][:], 0)[order]
        numbers = numbers + max(0, 1 - numbers.min())
        names: Any = (
            netCDF4.chartostring(file["eb_names"][:])[order] if "eb_names" in file.variables else []
        )
    pairs = list(zip(mesh.cells, numbers, strict=True))
    mesh.cell_data["exodus:index"] = [np.full(len(cells), number) for cells, number in pairs]
    for name, (cells, number) in zip(names, pairs, strict=False):
        if name:
            mesh.field_data[str(name)] = (number, cells.dim)


def _add_med_groups(mesh: Any) -> None:
    families = getattr(mesh, "cell_tags", {})
    for name in sorted({name for names in families.values() for name in names}):
        tags = [tag for tag, names in families.items() if name in names]
        mesh.cell_sets[name] = [
            np.flatnonzero(np.isin(t, tags)) for t in mesh.cell_data["cell_tags"]
        ]


def _text(path: Path) -> str:
    data = path.read_bytes()
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n")


def _read(path: Path, kind: str, copy: Path) -> Any:
    meshio._mesh.topological_dimension |= {"wedge15": 3, "tetra4": 3}
    types = meshio.exodus._exodus.exodus_to_meshio_type
    types |= {"WEDGE6": "wedge", "WEDGE15": "wedge15", "WEDGE18": "wedge18", "TET10": "tetra10"}
    if mended := {"Medit": _medit, "Nastran": _nastran, "Abaqus": _abaqus}.get(kind):
        return mended(_text(copy), path, copy)
    if not kind and path.suffix not in (".ele", ".node") and b"\0" not in copy.read_bytes():
        path = copy.rename(copy.with_name("copy-" + path.name.removesuffix(".gz")))  # one text file
    mesh = meshio.read(path, kind.lower() or ("exodus" if path.suffix == ".g" else None))
    if path.suffix.lower() in (".e", ".exo", ".ex2", ".g"):
        _add_exodus_blocks(mesh, path)
    _add_med_groups(mesh)
    return mesh


def main(path: str, kind: str, copy: str, seconds: str) -> int:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        limit = int(seconds) + int(sum(os.times()[:2]))
        resource.setrlimit(resource.RLIMIT_CPU, (limit, resource.getrlimit(resource.RLIMIT_CPU)[1]))
    try:
        mesh = _read(Path(path), kind, Path(copy))
    except Exception as error:
        print(f"{type(error).__name__}: {error}".removeprefix("ValueError: "))
        return 1
    plain = SimpleNamespace(**vars(mesh))
    plain.cells = [SimpleNamespace(type=cells.type, data=cells.data) for cells in mesh.cells]
    Path(copy + ".out").write_bytes(pickle.dumps(plain))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
