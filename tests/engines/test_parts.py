"""Meshes that are known only in parts: saved, loaded and refined. parts.py has the checks."""

from pathlib import Path


def test_parts_are_balanced_reloaded_and_refined_without_the_whole_mesh(mpirun, tmp_path):
    script = Path(__file__).with_name("parts.py")
    done = mpirun(
        3, script, "partitions", "files", "adaptive", "carried", cwd=tmp_path, check=False
    )
    assert done.returncode == 0, done.stderr
