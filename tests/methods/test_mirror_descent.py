from itertools import islice

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from pyproxgal.constraints.entropies import FermiDirac, Shannon
from pyproxgal.methods.mirror_descent import (
    DescentError,
    descent_steps,
    design_at,
    first_step,
    project,
)


class Nearest:
    """F = scale/2·∫(ρ − wish)², whose minimizer is clip(wish + c ℓ) for some number c."""

    def __init__(self, size=200, share=0.4, scale=1.0, signed=False):
        random = np.random.default_rng(1)
        self.weights = random.uniform(0.5, 2, size)
        self.lower, self.upper = random.uniform(-1, 0, size), random.uniform(1, 2, size)
        self.entropy = FermiDirac(self.lower, self.upper)
        self.normal = random.uniform(-1, 2, size) if signed else np.ones(size)
        self.wish, self.scale = random.uniform(-2, 3, size), scale
        self.target = self.constraint(self.lower + share * (self.upper - self.lower))

    def constraint(self, density):
        return self.weights @ (self.normal * density)

    def minimizer(self):
        candidate = lambda c: np.clip(self.wish + c * self.normal, self.lower, self.upper)
        return candidate(brentq(lambda c: self.constraint(candidate(c)) - self.target, -99, 99))

    values = moderate = sum = max = staticmethod(lambda argument: argument)

    def evaluate(self, density):
        return self.scale / 2 * self.weights @ (density - self.wish) ** 2, density

    def gradient(self, density, metric):
        return self.scale * (density - self.wish)


def descend(problem, count, rule=None):
    start = design_at(problem, np.zeros(len(problem.weights)), rule is None)
    return list(islice(descent_steps(problem, start, rule, first_step(problem, start)), count))


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("rule", [None, lambda k: 2.0], ids=["automatic", "constant"])
def test_iterates_stay_feasible_and_reach_the_minimizer(rule, signed):
    problem = Nearest(signed=signed)
    steps = descend(problem, 1000, rule)
    for step in steps:
        density = step.design.density
        assert (problem.lower <= density).all() and (density <= problem.upper).all()
        assert problem.constraint(density) == pytest.approx(problem.target, rel=1e-11)
    assert np.abs(steps[-1].design.density - problem.minimizer()).mean() < 1e-4


def test_one_bound_is_enough():
    problem = Nearest(share=0.2)
    problem.entropy, problem.upper = Shannon(problem.lower, 1), np.inf
    assert np.abs(descend(problem, 500)[-1].design.density - problem.minimizer()).mean() < 1e-4


def test_a_fixed_step_is_the_papers_update():
    problem = Nearest()
    first, second = descend(problem, 2, lambda k: 0.5 * k)
    change = second.design.latent - first.design.latent + (first.design.density - problem.wish)
    assert np.ptp(change) < 1e-13
    distance = problem.weights @ np.abs(second.design.density - first.design.density)
    assert (second.alpha, second.increment) == pytest.approx((1, distance))


def test_automatic_steps_never_climb_and_ignore_units():
    plain = descend(Nearest(), 25)
    assert (np.diff([step.design.value for step in plain]) <= 0).all()
    assert max(step.evaluations for step in plain) > 1
    for scale in (1e-9, 1e9):
        for a, b in zip(plain, descend(Nearest(scale=scale), 25), strict=True):
            assert b.alpha * scale == pytest.approx(a.alpha, rel=1e-6)


def test_a_trial_that_cannot_be_evaluated_is_shortened():
    problem = Nearest()
    start, evaluate = design_at(problem, np.zeros(200), True), problem.evaluate

    def fragile(density):
        if np.abs(density - start.density).max() > 0.01:
            raise FloatingPointError
        return evaluate(density)

    problem.evaluate = fragile
    step = next(descent_steps(problem, start, None, 1.0))
    assert step.alpha < 0.1 and step.design.value < start.value


def test_a_gradient_of_the_wrong_sign_is_reported():
    problem = Nearest()
    problem.gradient = lambda density, metric: problem.wish - density
    with pytest.raises(DescentError, match="no step"):
        descend(problem, 1)


@pytest.mark.parametrize("size", [1, 1e3, 1e9, 1e17, 1e100])
@pytest.mark.parametrize("share", [1e-6, 0.37, 1 - 1e-6])
@pytest.mark.parametrize("kind", ["spread", "binary", "void", "solid"])
def test_the_projection_is_exact_however_saturated(kind, share, size):
    problem = Nearest(share=share)
    noise = np.random.default_rng(2).normal(size=200)
    latent = {"spread": noise, "binary": np.sign(noise), "void": noise - 9, "solid": noise + 9}
    projected, _ = project(problem, size * latent[kind])
    density = problem.lower + (problem.upper - problem.lower) * expit(projected)
    assert problem.constraint(density) == pytest.approx(problem.target, abs=1e-10)
    assert np.ptp(projected - size * latent[kind]) <= 1e-13 * size


def test_the_projection_is_exact_on_a_million_equal_cells():
    problem = Nearest(size=10**6)
    problem.entropy = FermiDirac(np.zeros(1), np.ones(1))
    problem.weights, problem.target = np.full(10**6, 3e-6), 0.9
    assert np.abs(project(problem, np.zeros(10**6))[1] - 0.3).max() < 1e-11


def test_an_equality_out_of_reach_is_reported():
    with pytest.raises(DescentError, match="equality"):
        project(Nearest(share=1.5), np.zeros(200))
