"""solve(preconditioner=...)"""

import pytest
from exact import PAIRS, sphere

import pyproxgal as pg
from pyproxgal import mfem


class Jacobi(mfem.Solver):
    def __init__(self, matrix):
        super().__init__(matrix.Height())
        self.diagonal = mfem.Vector()
        matrix.GetDiag(self.diagonal)

    def SetOperator(self, matrix):
        pass

    def Mult(self, x, y):
        y.GetDataArray()[:] = x.GetDataArray() / self.diagonal.GetDataArray()


FACTORIES = {
    "symmetric": mfem.GSSmoother,
    "one-sided": lambda matrix: mfem.GSSmoother(matrix, 1),
    "without its matrix": lambda matrix: mfem.GSSmoother(),
    "in Python": Jacobi,
}


@pytest.mark.parametrize(("pair", "kind"), list(zip(PAIRS[::-1], FACTORIES, strict=True)))
def test_a_users_preconditioner_is_used_and_changes_no_answer(pair, kind):
    problem, matrices = pg.ObstacleProblem(pg.disk(2), lower=sphere.obstacle, pair=pair), []

    def factory(matrix):
        matrices.append(type(matrix))
        return FACTORIES[kind](matrix)

    result = problem.solve(preconditioner=factory)
    assert set(matrices) == {mfem.SparseMatrix}
    assert sum(record.krylov_iterations for record in result.history) > 3 * result.linear_solves
    calls = len(matrices)
    assert result.u.l2_error(problem.solve().u) < 1e-6
    assert len(matrices) == calls


class Useless(Jacobi):
    def Mult(self, x, y):
        y.Assign(0.0)


def test_bad_preconditioners_are_named():
    problem = pg.ObstacleProblem(pg.disk(1), lower=sphere.obstacle)
    with pytest.raises(pg.InputError, match="function of one matrix"):
        problem.solve(preconditioner="amg")
    with pytest.raises(pg.InputError, match=r"must return an mfem\.Solver"):
        problem.solve(preconditioner=lambda matrix: matrix)
    other = mfem.SparseMatrix(3)
    with pytest.raises(pg.InputError, match="of size 3"):
        problem.solve(preconditioner=lambda matrix: mfem.GSSmoother(other))
    with pytest.raises(pg.ConvergenceError, match="your preconditioner"):
        problem.solve(preconditioner=Useless)
