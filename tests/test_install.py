"""The package works when it is installed, away from the checkout."""

import os
import shutil
import site
import subprocess
import sys

import pytest
from exact import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A git repository of the package, its sdist, and the wheel that is built from that."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(
        ROOT / "pyproxgal", folder / "pyproxgal", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in "pyproject.toml", "setup.py", "README.md", "LICENSE":
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in ["init"], ["add", "."], [*identity, "commit", "-m", "Test"]:
        run("git", *arguments, cwd=folder)
    run(sys.executable, "-m", "build", "--no-isolation", cwd=folder)
    wheel, sdist = (next(folder.glob(f"dist/*{suffix}")) for suffix in (".whl", ".tar.gz"))
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{folder.as_uri()}"}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_installed_package_checks_itself(sources, kind, tmp_path):
    # The dependencies come from this environment, but not its hook for the editable package.
    target = tmp_path / "site"
    install = "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", target
    run(sys.executable, "-m", "pip", *install, sources[kind])
    assert (target / "pyproxgal" / "py.typed").exists()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(target), *site.getsitepackages()])
    }
    output = run(sys.executable, "-S", "-m", "pyproxgal", cwd=tmp_path, env=environment)
    assert "engine serial" in output
    assert "Converged" in output
