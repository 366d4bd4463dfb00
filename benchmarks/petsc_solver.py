"""The spherical obstacle as an expert would solve it with DOLFINx and PETSc, for petsc.py to time.

    /usr/bin/python3 benchmarks/petsc_solver.py 512

Q2 elements on (-1, 1)² with bounds at the nodes and exact boundary data, by the reduced-space
Newton method, CG and BoomerAMG. Each grid from 8 × 8 on starts from the solution on the one before.
It needs Debian's python3-dolfinx.
"""

import json
import sys
import time

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

CONTACT_RADIUS, AMPLITUDE = 0.348982574111686, -0.340129705945858
COARSEST = 8


def refined(values):
    """Piecewise quadratic values on a lattice, at twice as many points along its first axis."""
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    finer = np.empty((2 * len(values) - 1, values.shape[1]))
    finer[::2] = values
    finer[1::4] = 0.375 * left + 0.75 * middle - 0.125 * right
    finer[3::4] = 0.375 * right + 0.75 * middle - 0.125 * left
    return finer


class Grid:
    """The problem on cells × cells squares, whose nodes form a lattice."""

    def __init__(self, cells):
        corners, shape = [(-1, -1), (1, 1)], mesh.CellType.quadrilateral
        self.mesh = mesh.create_rectangle(MPI.COMM_SELF, corners, (cells, cells), shape)
        space = fem.FunctionSpace(self.mesh, ("Lagrange", 2))
        points = space.tabulate_dof_coordinates()[:, :2]
        self.side = 2 * cells + 1
        self.places = tuple(np.rint(cells * (points.T + 1)).astype(int))
        radius = np.hypot(*points.T)
        capped = np.minimum(radius, 0.45)
        self.obstacle = (0.25 - capped * radius) / np.sqrt(0.25 - capped * capped)
        self.fixed = np.flatnonzero(np.maximum(*np.abs(points.T)) > 1 - 0.5 / cells)
        self.u = fem.Function(space)
        self.u.x.array[self.fixed] = AMPLITUDE * np.log(radius[self.fixed])
        conditions = [fem.dirichletbc(self.u, self.fixed.astype(np.int32))]
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        energy = fem.form(ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx)
        self.matrix = fem.petsc.assemble_matrix(energy, conditions)
        self.matrix.assemble()
        self.rhs = self.matrix.createVecRight()
        fem.petsc.apply_lifting(self.rhs, [energy], [conditions])
        fem.petsc.set_bc(self.rhs, conditions)

    def residual(self, solver, x, result):
        self.matrix.mult(x, result)
        result.axpy(-1.0, self.rhs)

    def solve(self, lattice):
        """From values on the lattice to better ones."""
        start = np.maximum(lattice[self.places], self.obstacle)
        start[self.fixed] = self.u.x.array[self.fixed]
        self.u.x.array[:] = start
        low, high, work = (self.rhs.duplicate() for _ in range(3))
        low.array[:], high.array[:] = self.obstacle, PETSc.INFINITY
        newton = PETSc.SNES().create(MPI.COMM_SELF)
        newton.setType("vinewtonrsls")
        newton.setFunction(self.residual, work)
        newton.setJacobian(lambda *arguments: None, self.matrix)
        newton.setVariableBounds(low, high)
        newton.setTolerances(rtol=1e-4, atol=1e-12, stol=0, max_it=1000)
        krylov = newton.getKSP()
        krylov.setType("cg")
        krylov.setTolerances(rtol=1e-3)
        krylov.getPC().setType("hypre")
        newton.solve(None, self.u.vector)
        if newton.getConvergedReason() <= 0:
            sys.exit(f"PETSc stopped with reason {newton.getConvergedReason()}")
        self.steps = newton.getIterationNumber()
        lattice[self.places] = self.u.x.array
        return lattice

    def h1_error(self):
        x = ufl.SpatialCoordinate(self.mesh)
        squared = ufl.dot(x, x)
        cap, skirt = ufl.sqrt(abs(0.25 - squared)), AMPLITUDE * ufl.ln(squared) / 2
        error = self.u - ufl.conditional(ufl.lt(squared, CONTACT_RADIUS**2), cap, skirt)
        density = error * error + ufl.dot(ufl.grad(error), ufl.grad(error))
        return np.sqrt(fem.assemble_scalar(fem.form(density * ufl.dx(degree=7))))


def solve(cells):
    grid = Grid(COARSEST)
    lattice = grid.solve(np.zeros((grid.side, grid.side)))
    while grid.side < 2 * cells:
        grid = Grid(grid.side - 1)
        lattice = grid.solve(refined(refined(lattice).T).T)
    return grid


if __name__ == "__main__":
    solve(COARSEST)  # compiles the form, which is not timed
    start = time.perf_counter()
    finest = solve(int(sys.argv[1]))
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "h1": finest.h1_error(), "solves": finest.steps}))
