# Every target sets up .venv first. `make PYTHON=python3.12 ...` picks the interpreter.
PYTHON ?= python3
BIN := .venv/bin
PARMFEM ?= .parmfem
MPI_PACKAGES := libhypre-dev openmpi-bin

.PHONY: demo test test-parmfem reproduce benchmark mpi clean

demo: .venv/plot.installed
	mkdir -p output
	$(BIN)/python examples/ex36.py -o 2 -r 5 -no-vis --plot output/ex36.png

# Tests that start ranks run by themselves: beside a busy process, each message waits for a core.
test: mpi .venv/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m pytest -n 2 -m "not mpi"
	$(BIN)/python -m pytest -m mpi

# The tests that start ranks, on a parallel PyMFEM. Building that needs micromamba.
test-parmfem: $(PARMFEM)/test.installed
	PATH="$(abspath $(PARMFEM))/bin:$$PATH" python -m pytest -n 2 -m parmfem

reproduce: .venv/plot.installed
	$(BIN)/python benchmarks/reproduce.py --plots output

benchmark: mpi .venv/test.installed
	$(BIN)/python benchmarks/bounds.py
	$(BIN)/python benchmarks/obstacle.py

# MPI and hypre come from the system. Without them, the tests that need them are skipped.
mpi:
	@if command -v mpirun >/dev/null && PATH="$$PATH:/sbin" ldconfig -p 2>/dev/null | grep -q libHYPRE; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(MPI_PACKAGES) >/dev/null; \
	else \
		echo "The MPI tests need: sudo apt-get install $(MPI_PACKAGES)"; \
	fi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	$(BIN)/python -m compileall -q pyproxgal
	touch $@

$(PARMFEM)/built: tools/build_parmfem.py
	$(PYTHON) tools/build_parmfem.py $(PARMFEM)
	touch $@

$(PARMFEM)/test.installed: pyproject.toml $(PARMFEM)/built
	$(PARMFEM)/bin/python -m pip install --quiet --editable ".[meshio,mpi,plot]" pytest pytest-xdist vtk
	touch $@

clean:
	rm -rf .venv .parmfem build dist output *.egg-info .mypy_cache .pytest_cache .ruff_cache
