"""Step rules, entropies and marking."""

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.constraints.entropies import entropy_for
from pyproxgal.methods.marking import bulk


@pytest.mark.parametrize(
    ("rule", "first"),
    [
        (pg.steps.arithmetic(2), [2, 4, 6, 8]),
        (pg.steps.arithmetic(degree=1), [2, 6, 12, 20]),
        (pg.steps.geometric(3, 2, maximum=20), [2, 6, 18, 20]),
        (pg.steps.factorial(), [1, 1, 4, 18, 96]),
        # The paper's Table 1.
        (
            pg.steps.double_exponential(),
            [1, 1, 1.49, 2.43, 5.35, 16.4, 85, 935, 3.17e4, 5.85e6, 1e10],
        ),
    ],
)
def test_rules_have_the_papers_values_and_never_overflow(rule, first):
    assert [rule(k + 1) for k in range(len(first))] == pytest.approx(first, rel=5e-3)
    assert first[-1] <= rule(5000) <= 2e10


BOUNDS = [
    (np.full(500, -0.3), None),
    (None, np.full(500, 0.1)),
    (np.full(500, -0.3), np.full(500, 0.1)),
]


@pytest.mark.parametrize("bounds", BOUNDS)
def test_entropies_invert_and_differentiate(bounds):
    entropy, latent = entropy_for(*bounds), np.random.default_rng(0).uniform(-8, 8, 500)
    value, slope = entropy.linearize(latent)
    assert entropy.latent(*entropy.room(value)) == pytest.approx(latent, abs=1e-9)
    difference = (entropy.value(latent + 1e-5) - entropy.value(latent - 1e-5)) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-6)


@pytest.mark.parametrize("bounds", BOUNDS)
def test_entropies_hold_their_bounds_and_the_safeguard_only_shortens(bounds):
    random = np.random.default_rng(1)
    entropy = entropy_for(*bounds)
    old, new = random.choice([-1, 1], (2, 500)) * 10 ** random.uniform(-2, 12, (2, 500))
    assert np.min(entropy.room(entropy.value(new))) >= 0
    old[np.min(entropy.room(entropy.value(old)), axis=0) > 1] = 0
    share = (entropy.safeguard(old, new, np.full(500, 1e-3)) - old) / (new - old)
    assert 0 < share.min() < share.max() <= 1
    assert abs(entropy.value(old + share * (new - old))).max() < 1e14
    assert np.array_equal(entropy.safeguard(old, old + 1, np.ones(500)), old + 1)


MIXED = np.resize([-0.3, -np.inf], 500), np.resize([0.1, 0.1, np.inf], 500)


@pytest.mark.parametrize("bounds", BOUNDS[:2])
def test_the_secant_meets_the_graph_twice_or_is_the_tangent(bounds):
    entropy, (anchor, lag) = entropy_for(*bounds), np.random.default_rng(2).normal(0, 3, (2, 500))
    value, slope = entropy.secant(anchor, lag)
    towards = lag > 0 if bounds[1] is None else lag < 0
    chord = (value - entropy.value(anchor - lag)) / lag
    assert slope == pytest.approx(np.where(towards, chord, entropy.linearize(anchor)[1]), rel=1e-6)


@pytest.mark.parametrize("bounds", [*BOUNDS, MIXED])
def test_an_anchor_follows_u_and_stays_inside_the_bounds(bounds):
    random, entropy = np.random.default_rng(3), entropy_for(*bounds)
    anchor, change = random.uniform(-6, 1, 500), random.normal(0, 0.3, 500)
    assert entropy.secant(anchor, 0 * anchor)[1] == pytest.approx(entropy.linearize(anchor)[1])
    new, reached = entropy.moved(anchor, change, 0.1)
    assert 0 < reached.sum() < 500
    assert entropy.value(new)[reached] == pytest.approx((entropy.value(anchor) + change)[reached])
    rooms = [np.array(entropy.room(entropy.value(psi))) for psi in (anchor, new)]
    assert (rooms[1] >= 0.0999 * rooms[0]).all()
    assert np.min(entropy.room(entropy.value(entropy.inside(new, 0.05)))) == pytest.approx(0.05)
    points = np.flatnonzero(random.random(500) < 0.3)
    assert np.array_equal(entropy.part(points).value(new[points]), entropy.value(new)[points])


def test_bulk_marking_takes_the_fewest_cells():
    indicators = np.random.default_rng(0).lognormal(0, 3, 1000)
    mark = lambda most: bulk(indicators, 0.9, most, indicators.max(), lambda x: x)
    needed = np.searchsorted(np.sort(indicators)[::-1].cumsum(), 0.9 * indicators.sum()) + 1
    assert needed <= mark(np.inf).sum() <= needed + 2
    assert indicators[mark(np.inf)].min() > indicators[~mark(np.inf)].max()
    assert 8 <= mark(10).sum() <= 10
