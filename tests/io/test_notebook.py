"""Run the notebook in IPython's in-process kernel, which opens no ports."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[2] / "examples" / "tour.ipynb"
CELLS = [cell for cell in json.loads(NOTEBOOK.read_text())["cells"] if cell["cell_type"] == "code"]

RUN = """
import json, socket, sys
from ipykernel.inprocess import InProcessKernelManager

socket.create_connection = None  # show() must not look for a server here
manager = InProcessKernelManager()
manager.start_kernel()
client = manager.client()
client.start_channels()
outputs = []
for source in json.load(sys.stdin):
    client.execute(source)
    reply = client.get_shell_msg()["content"]
    kinds = [kind for m in client.iopub_channel.get_msgs() for kind in m["content"].get("data", {})]
    outputs.append({"error": reply.get("evalue"), "kinds": kinds})
with open("outputs.json", "w") as file:
    json.dump(outputs, file)
"""


def test_the_notebook_is_stored_without_outputs():
    assert not any(cell["outputs"] or cell["execution_count"] for cell in CELLS)


def test_the_notebook_runs_and_shows_each_picture_once(tmp_path):
    missing = [
        name for name in ("ipykernel", "glvis", "requests") if not importlib.util.find_spec(name)
    ]
    if missing and os.environ.get("CI") != "true":
        pytest.skip(f"needs {', '.join(missing)}")
    sources = ["".join(cell["source"]) for cell in CELLS]
    sources.append("for field in (result.u, result.psi):\n    field.plot()")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYPROXGAL_GLVIS")}
    environment |= {"IPYTHONDIR": str(tmp_path), "MPLBACKEND": "inline"}
    run = dict(cwd=tmp_path, env=environment, text=True, check=True, timeout=240)
    subprocess.run([sys.executable, "-c", RUN], input=json.dumps(sources), **run)
    outputs = json.loads((tmp_path / "outputs.json").read_text())
    assert [output["error"] for output in outputs] == [None] * len(sources)
    pictures = [output["kinds"].count("image/png") for output in outputs]
    assert pictures == [source.count(".plot(") for source in sources[:-1]] + [2]
    widgets = ["application/vnd.jupyter.widget-view+json" in output["kinds"] for output in outputs]
    assert widgets == [".show(" in source for source in sources]
