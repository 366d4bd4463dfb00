import pytest

from pyproxgal.linalg import compiled


@pytest.fixture(params=["library", "kernels"])
def path(request, monkeypatch):
    """Run a test as small arrays are treated, and again as large ones are."""
    monkeypatch.setattr(compiled, "LEAST_WORK", 0 if request.param == "kernels" else 10**15)
    monkeypatch.setattr(compiled, "_machine_code", standing_alone)
    return request.param


def standing_alone(function, original=compiled._machine_code):
    code = original(function)
    assert code, "this kernel would be compiled in every run"
    return code
