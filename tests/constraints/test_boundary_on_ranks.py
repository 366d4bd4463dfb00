import json
import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("boundary_on_ranks.py")


def test_two_ranks_give_the_serial_answer(mpirun, tmp_path):
    parallel = json.loads(mpirun(2, SCRIPT, tmp_path).stdout.splitlines()[-1])
    assert (tmp_path / "solid.png").read_bytes().startswith(b"\x89PNG")
    serial = runpy.run_path(SCRIPT)["figures"](tmp_path)[0]
    assert parallel.keys() == serial.keys() and serial["refused"] == [1]
    for name, values in serial.items():
        assert parallel[name] == pytest.approx(values, abs=1e-4), name
