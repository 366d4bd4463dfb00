"""Run under mpirun: users' forms on distributed meshes, against exact and built-in answers."""

import numpy as np
from exact import MESHES
from test_forms import constant, elasticity, forms
from test_nonlinear_forms import pressed_block, uniform_compression

import pyproxgal as pg
from pyproxgal import mfem

data = dict(lower=lambda x: -0.1 - 0.2 * x[0], dirichlet=lambda x: 0.1 * x[0])
for name, pair, order, degree in [
    ("triangle", "lumped", 2, 2),
    ("hanging quad", "broken", 1, 2),
    ("mixed", "bubble", 1, 3),
    ("tet", "lumped", 3, 3),
]:
    mesh = MESHES[name][1](2 if name == "tet" else 4)
    known = pg.ObstacleProblem(mesh, order, load=-12, pair=pair, **data).solve(rtol=1e-9)
    elements = mfem.H1_FECollection(degree, mesh.Dimension())
    for space in pg.h1_space(mesh, degree), mfem.FiniteElementSpace(mesh, elements):
        result = pg.FormProblem(*forms(space, -12), pair=pair, **data).solve(rtol=1e-9)
        assert result.ranks == 2 and result.u.l2_error(known.u) < 1e-7, (name, pair)

# Markers for sides that a rank does not have, a point source on the cut, and MFEM's own classes.
mesh = pg.rectangle(8, 2, ((0, 2), (0, 1)))
par = "Par" if result.engine == "parmfem" else ""
elements, source = mfem.H1_FECollection(2, 2), mfem.DeltaCoefficient(1.0, 0.5, 3.0)
space = getattr(mfem, par + "FiniteElementSpace")(mesh, elements)
a, b = getattr(mfem, par + "BilinearForm")(space), getattr(mfem, par + "LinearForm")(space)
left = mfem.intArray([side == 4 for side in range(1, mesh.bdr_attributes.Max() + 1)])
a.AddDomainIntegrator(mfem.DiffusionIntegrator())
a.AddBoundaryIntegrator(mfem.MassIntegrator(constant(2)), left)
b.AddDomainIntegrator(mfem.DomainLFIntegrator(source))
problem = pg.FormProblem(a, b, lower=0, dirichlet={})
smoother = (lambda matrix: mfem.HypreBoomerAMG(matrix)) if par else mfem.GSSmoother
for result in problem.solve(), problem.solve(preconditioner=smoother):
    y = np.polynomial.legendre.leggauss(2)[0]
    y = np.append(y + 1, y + 3) / 4
    assert abs(result.u([0 * y, y]).mean() - 1.5) < 1e-6  # all of the source leaves on the left
theirs = (mfem.ParGridFunction if par else mfem.GridFunction)(space)
theirs.Assign(result.u.grid_function)
assert result.u.l2_error(theirs) < 1e-13

space = pg.h1_space(pg.rectangle(2, 8), 2, 2)
sides = {("left", "right"): (0, None), ("bottom", "top"): (0, 0)}
result = pg.FormProblem(*elasticity(space), lower=(-np.inf, -0.25), dirichlet=sides).solve()
assert (
    result.u.l2_error((0, lambda x: 4 * np.maximum(abs(x[1] - 0.5) - 0.25, 0) ** 2 - 0.25)) < 1e-6
)

width = uniform_compression()[0]
for name in "quad", "hanging quad":
    result = pressed_block(MESHES[name][1](3)).solve()
    assert result.u.l2_error(lambda x: (width * x[0], 0.8 * x[1])) < 1e-6

try:
    pg.FormProblem(*forms(space), lower=(0, 0)).solve()
except pg.InputError as error:
    assert "rows" in str(error)
else:
    raise AssertionError("a scalar integrator on a vector space was accepted")
