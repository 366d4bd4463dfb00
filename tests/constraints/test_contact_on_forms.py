"""Constraints on the boundary, on users' own forms."""

import hertz
import numpy as np
import pytest
from hertz_fields import LAME
from scipy.optimize import fsolve

import pyproxgal as pg

mfem = pg.mfem
LINE = np.array([np.linspace(0, 1, 21), np.zeros(21)])
SHEAR, BULK = 1.0, 5.0


def elastic(mesh, kind=pg.BilinearForm):
    space = pg.h1_space(mesh, degree=2, components=2)
    a, b = kind(space), pg.LinearForm(space)
    a.AddDomainIntegrator(mfem.ElasticityIntegrator(*map(mfem.ConstantCoefficient, LAME)))
    weight = mfem.VectorConstantCoefficient(mfem.Vector([0.0, -0.01]))
    b.AddDomainIntegrator(mfem.VectorDomainLFIntegrator(weight))
    return a, b


def rubber(mesh, degree=1):
    a, model = pg.NonlinearForm(pg.h1_space(mesh, degree, 2)), mfem.NeoHookeanModel(SHEAR, BULK)
    a.AddDomainIntegrator(mfem.HyperelasticNLFIntegrator(model))
    a._model = model
    return a


@pytest.mark.parametrize("kind", [pg.BilinearForm, pg.NonlinearForm])
def test_a_form_on_displacements_gives_what_the_built_in_problem_does(kind):
    mesh, contact = pg.rectangle(6, 4), {"bottom": lambda x: x[1] + 0.05 * x[0] ** 2 + 0.01}
    built_in = pg.ContactProblem(
        mesh, 2, lame=LAME, contact=contact, fixed={"left": "x"}, body_force=(0, -0.01)
    ).solve()
    result = pg.FormProblem(
        *elastic(mesh, kind), contact=contact, dirichlet={"left": (0, None)}
    ).solve()
    assert result.displacement.l2_error(built_in.displacement) < 1e-7
    assert result.pressure(LINE) == pytest.approx(built_in.pressure(LINE), abs=1e-6)
    with pytest.raises(pg.InputError, match="The load pulls the body off"):
        ceiling = {"top": lambda x: 1 - x[1]}
        pg.FormProblem(*elastic(mesh, kind), contact=ceiling, dirichlet={"left": (0, None)}).solve()


def test_a_bound_on_one_component_is_contact_with_a_plane():
    forms, data = elastic(pg.rectangle(8, 3)), {"dirichlet": {"left": 0}}
    bounded = pg.FormProblem(*forms, boundary_lower={"bottom": (-np.inf, -0.005)}, **data).solve()
    touching = pg.FormProblem(*forms, contact={"bottom": lambda x: x[1] + 0.005}, **data).solve()
    assert bounded.u.l2_error(touching.u) < 1e-8
    assert bounded.boundary_multiplier.integral() == pytest.approx(touching.contact_force, abs=1e-8)


def test_a_bound_on_one_component_does_not_hold_the_other():
    forms = elastic(pg.rectangle(2, 2))
    with pytest.raises(pg.InputError, match="component 0 of u"):
        pg.FormProblem(*forms, boundary_lower={"bottom": (-np.inf, 0)}, dirichlet={}).solve()


def test_a_free_rotation_is_refused_without_a_constraint_too():
    with pytest.raises(pg.InputError, match="the body can rotate"):
        held = {"left": (None, 0), "bottom": (0, None)}
        pg.FormProblem(*elastic(pg.rectangle(2, 2)), dirichlet=held).solve()


def test_a_form_that_holds_the_body_needs_no_support():
    a, b = elastic(pg.rectangle(2, 2))
    a.AddDomainIntegrator(mfem.VectorMassIntegrator())
    result = pg.FormProblem(a, b, contact={"top": lambda x: 1 - x[1]}, dirichlet={}).solve()
    assert result.u.l2_error((0, -0.01)) < 1e-8


def test_a_neo_hookean_block_on_a_floor_has_the_homogeneous_stretch(tmp_path):
    """W = μ/2 ((s² + t²)/(st) − 2) + K/2 (st − 1)², with t = 0.7 and ∂W/∂s = 0."""
    slope = lambda s, t: SHEAR / 2 * (1 / t - t / s**2) + BULK * (s * t - 1) * t
    (stretch,) = fsolve(slope, 1.2, args=0.7)
    result = pg.FormProblem(
        rubber(pg.rectangle(3, 3, ((0, 1), (2, 3)))),
        contact={"bottom": lambda x: x[1] - 1.9},
        dirichlet={"left": (0, None), "top": (None, 2.6)},
    ).solve()
    result.save(tmp_path / "a.pg")
    for each in result, pg.load(tmp_path / "a.pg"):
        assert each.u([1, 2]) == pytest.approx([stretch, 1.9], abs=1e-6)
        assert each.displacement([1, 2]) == pytest.approx([stretch - 1, -0.1], abs=1e-6)
        assert each.pressure([LINE[0], LINE[1] + 2]) == pytest.approx(
            -slope(0.7, stretch), rel=1e-4
        )


def test_a_rubber_cylinder_rests_on_the_floor_under_a_large_force():
    mesh = hertz.body(2, 6, 2)
    a, force = rubber(mesh, 2), mfem.VectorConstantCoefficient(mfem.Vector([0.0, -0.2]))
    b, top = pg.LinearForm(a.FESpace()), mfem.intArray([0, 0, 1, 0])
    b.AddBoundaryIntegrator(mfem.VectorBoundaryLFIntegrator(force), top)
    floor = {1: lambda x: x[1] + 1.05 * hertz.RADIUS}
    result = pg.FormProblem(a, b, contact=floor, dirichlet={4: (0, None)}).solve()
    assert result.contact_force == pytest.approx([0, 0.2 * hertz.RADIUS], abs=1e-7)
    assert result.u([0, -hertz.RADIUS])[1] == pytest.approx(-1.05 * hertz.RADIUS)


def test_a_displacement_in_place_of_a_position_gives_no_answer():
    with pytest.raises(pg.InputError, match="deformed position, but dirichlet looks like"):
        pg.FormProblem(
            rubber(pg.rectangle(3, 3)),
            contact={"bottom": lambda x: x[1]},
            dirichlet={"left": (0, None), "top": (None, -0.1)},
        ).solve()


def test_a_form_on_positions_is_recognized_even_if_it_is_defined_at_zero():
    class OnPositions(mfem.PyNonlinearFormIntegrator):
        """Linear elasticity of u − x."""

        inner = mfem.ElasticityIntegrator(*map(mfem.ConstantCoefficient, LAME))

        def AssembleElementGrad(self, element, transformation, u, matrix):
            self.inner.AssembleElementMatrix(element, transformation, matrix)

        def AssembleElementVector(self, element, transformation, u, out):
            matrix, x = mfem.DenseMatrix(), mfem.DenseMatrix()
            self.AssembleElementGrad(element, transformation, u, matrix)
            transformation.Transform(element.GetNodes(), x)
            out.SetSize(u.Size())
            out.Assign(matrix.GetDataArray() @ (u.GetDataArray() - x.GetDataArray().ravel()))

    a = pg.NonlinearForm(pg.h1_space(pg.rectangle(2, 2, ((0, 1), (2, 3))), 1, 2))
    a.AddDomainIntegrator(OnPositions())
    held = {"left": (0, None), "top": (None, 2.99)}
    result = pg.FormProblem(a, contact={"bottom": lambda x: x[1] - 2}, dirichlet=held).solve()
    assert result.contact_force == pytest.approx([0, 0.01 / 0.91], abs=1e-6)


def test_contact_needs_a_vector_space():
    a = pg.BilinearForm(pg.h1_space(pg.rectangle(2, 2)))
    a.AddDomainIntegrator(mfem.DiffusionIntegrator())
    with pytest.raises(pg.InputError, match="use boundary_lower"):
        pg.FormProblem(a, contact={"bottom": lambda x: x[1]}).solve()
