"""What a run in time sets up, keeps, shows, saves and refuses."""

import collections
import gc
import re
import sys
import tracemalloc

import numpy as np
import pytest

import pyproxgal as pg

TIMES = np.linspace(0, 0.2, 9)


def hill(x):
    return np.sin(np.pi * x[0])


def melting(mesh=None, **data):
    return pg.ObstacleProblem(mesh or pg.interval(16), **{"load": -2, "lower": 0} | data)


@pytest.mark.parametrize("moving", ["load", "dirichlet", "lower", "diffusion"])
def test_only_what_depends_on_time_is_evaluated_again(moving):
    calls = collections.Counter()
    values = {"load": -2, "dirichlet": 0.1, "lower": 0, "upper": 2, "diffusion": 1, "reaction": 1}

    def datum(name):
        def steady(x):
            calls[name] += 1
            return values.get(name, 1)

        return (lambda x, t: steady(x) * (1 + t)) if name == moving else steady

    problem = melting(**{name: datum(name) for name in values})
    run = problem.evolve(hill, np.linspace(0, 1, 12) ** 3, capacity=datum("capacity"))
    next(run)
    calls.clear()
    for _ in range(9):
        next(run)
    assert list(calls) == [moving]


def test_equal_steps_share_one_matrix(monkeypatch):
    from pyproxgal.methods.saddle import Saddle

    run, built = melting(dirichlet=lambda t: t, load=lambda t: -t).evolve(hill, TIMES), []
    for _ in range(3):
        next(run)
    monkeypatch.setattr(Saddle, "_build", built.append)
    assert len(list(run)) == 5 and not built


@pytest.mark.parametrize("flags", [{}, {"conserve": True}, {"irreversible": True}])
def test_memory_stays_flat(flags):
    problem = melting(pg.interval(500), load=lambda t: np.sin(t), dirichlet={})
    sizes = []
    tracemalloc.start()
    try:
        for k, _ in enumerate(problem.evolve(hill, np.arange(38) / 1e5, **flags)):
            if k in (5, 35):
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 30 * 2000  # a step's u alone takes 12 kB


def test_runs_leave_the_problem_and_each_other_alone():
    problem = melting(load=lambda x, t=0: -2 - t, dirichlet=lambda x, t=0: 0.1 + t)
    steady = problem.solve()
    alone = list(problem.evolve(hill, TIMES))
    for k, (one, _) in enumerate(zip(problem.evolve(hill, TIMES), problem.evolve(1, 3 * TIMES))):  # noqa: B905
        assert one.u.l2_error(alone[k].u) == 0 and one.time == TIMES[k + 1]
    assert problem.solve().u.l2_error(steady.u) == 0 and steady.time is None


@pytest.mark.parametrize("flags", [{}, {"irreversible": True}])
def test_a_run_resumes_from_a_saved_result(flags, tmp_path):
    problem = melting(pg.rectangle(4, 4, cell="triangle"), load=lambda x, t: 9 - 90 * t)
    whole = list(problem.evolve(0, TIMES, **flags))
    whole[3].save(tmp_path / "step.pg")
    saved = pg.load(tmp_path / "step.pg")
    assert saved.time == TIMES[4] and "t = 0.1" in repr(saved)
    for ours, theirs in zip(problem.evolve(saved, TIMES[4:], **flags), whole[4:], strict=True):
        assert ours.u.l2_error(theirs.u) < 1e-7


RESUME = """
import sys, numpy as np, pyproxgal as pg
data = {"load": lambda x, t: -x[0] * t, "lower": 0, "upper": 1, "dirichlet": {}, "pair": "lumped"}
problem, times = pg.ObstacleProblem(pg.rectangle(6, 6), 2, **data), np.linspace(0, 0.01, 9)
start = lambda x: x[0] < 0.5
"""
ON_RANKS = """
*_, result = problem.evolve(pg.load(sys.argv[1]), times[4:], conserve=True)
assert result.ranks == 2
result.save(sys.argv[1])
lone = pg.ObstacleProblem(pg.interval(1), 2, dirichlet=lambda t: t, upper=lambda t: 9 + t)
*_, result = lone.evolve(0, [0, 1, 2, 1e3], irreversible=True)  # one rank has no cell
assert abs(result.u([0]) - 1e3) < 1e-9
"""


def test_a_run_resumes_on_other_ranks(mpirun, tmp_path):
    names, path = {}, tmp_path / "step.pg"
    exec(RESUME, names)
    whole = list(names["problem"].evolve(names["start"], names["times"], conserve=True))
    whole[3].save(path)
    mpirun(2, "-c", RESUME + ON_RANKS, path)
    resumed = pg.load(path)
    assert resumed.u.l2_error(whole[-1].u) < 1e-6
    assert resumed.u.integral() == pytest.approx(whole[-1].u.integral(), rel=1e-10)


def test_a_series_goes_to_paraview_with_its_times(tmp_path):
    for result in melting().evolve(hill, [0, 0.1, 0.25, 1]):
        result.save_paraview(tmp_path)
    listed = re.findall(r'timestep="([^"]+)"', (tmp_path / "result.pvd").read_text())
    assert list(map(float, listed)) == [0.1, 0.25, 1]


def test_progress_is_one_line(capsys, monkeypatch):
    list(melting().evolve(hill, TIMES, progress=True))
    assert re.fullmatch(r"step 8/8  t 0.2  linear solves per step .* s\n", capsys.readouterr().err)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for _ in zip(range(3), melting().evolve(hill, TIMES, progress=True), strict=False):
        pass
    screen = capsys.readouterr().err
    assert screen.count("\n") == 1 and "step 3/8" in screen
    list(melting().evolve(hill, TIMES, progress=False))
    assert capsys.readouterr().err == ""


def test_the_options_of_solve_reach_every_step():
    seen = []
    callback = lambda record: seen.append(record.result.u.integral())
    plain = list(melting().evolve(hill, TIMES[:4]))
    chosen = list(melting().evolve(hill, TIMES[:4], steps=pg.steps.geometric(), callback=callback))
    assert len(seen) == sum(result.iterations for result in chosen) > 10
    assert chosen[-1].u.l2_error(plain[-1].u) < 1e-5


def test_a_blow_up_raises_with_its_time_and_the_last_good_result():
    data = {"flux": lambda x, u, du: du, "source": lambda x, u, du: u**2, "dirichlet": {}}
    with pytest.raises(pg.ConvergenceError, match=r"from t = 0.5 to t = 2 failed") as caught:
        list(pg.QuasilinearProblem(pg.interval(2), **data).evolve(1, [*np.arange(11) / 20, 2]))
    good = caught.value.result
    assert (caught.value.time, good.time, good.converged) == (2, 0.5, True)
    assert good.u([0.5]) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("pair", ["broken", "lumped"])
def test_a_total_that_cannot_fit_is_reported(pair):
    problem = melting(dirichlet={}, pair=pair)
    with pytest.raises(pg.ConvergenceError, match="total must also fit") as caught:
        list(problem.evolve(1, [0, 0.2, 0.4, 0.6], conserve=True))
    assert caught.value.result.time == 0.4


@pytest.mark.parametrize("pair", ["broken", "lumped"])
def test_a_total_may_start_from_nothing(pair):
    load = lambda x, t: (t > 0.25) * (x[0] - 0.499)
    run = melting(load=load, dirichlet={}, pair=pair).evolve(0, [0, 0.1, 0.2, 0.3], conserve=True)
    totals = [result.u.integral() for result in run]
    assert totals == pytest.approx([0, 0, 0.001 / 15], abs=1e-8)


def test_data_that_go_bad_are_named_with_their_time():
    run = melting(upper=lambda t: 1 - t).evolve(0, [0, 0.5, 1.5])
    with pytest.raises(pg.InputError, match=r"t = 1.5 failed.*exceeds upper") as caught:
        list(run)
    assert isinstance(caught.value, pg.ConvergenceError) and caught.value.result.time == 0.5


@pytest.mark.parametrize(
    "data",
    [
        {"load": lambda x, t: t},
        {"lower": lambda x, t: -t},
        {"dirichlet": {"left": lambda t, x: t}},
        {"velocity": [lambda x, *, t: t]},
        {"boundary_upper": {"left": lambda x, t: t}},
    ],
)
def test_solve_refuses_a_time_without_a_default(data):
    problem = melting(**data)
    for solve in problem.solve, lambda: problem.solve_adaptive(1e-3):
        with pytest.raises(pg.InputError, match=rf"{next(iter(data))} has a parameter t.*evolve"):
            solve()


@pytest.mark.parametrize("load", [lambda t: t[0], lambda t: np.sin(t), lambda t: np.sum(t, axis=0)])
def test_to_solve_a_lone_t_stands_for_the_points(load):
    named, usual = (melting(load=f).solve() for f in (load, lambda x: load(x)))
    assert named.u.l2_error(usual.u) == 0 < named.u.integral()


def test_to_evolve_a_lone_t_is_the_time_unless_it_is_indexed():
    problem = melting(pg.rectangle(2, 2), load=1, dirichlet=lambda t: t)
    assert next(problem.evolve(0, [0, 2])).u.l2_error(2) < 1e-7
    with pytest.raises(pg.InputError, match=r"wrong shape.*t of dirichlet is the time"):
        problem.solve()
    named, usual = (melting(load=f).evolve(0, [0, 1]) for f in (lambda t: t[0], lambda x: x[0]))
    assert next(named).u.l2_error(next(usual).u) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"times": [0]}, "two or more"),
        ({"times": 1}, "two or more"),
        ({"times": [0, np.nan]}, "finite"),
        ({"times": iter([0, 1])}, "two or more"),
        ({"times": [0, 1, 1]}, "must increase"),
        ({"initial": None}, "initial must be"),
        ({"initial": np.nan}, "initial is NaN"),
        ({"capacity": lambda x: x[0] - 0.5}, "capacity must not be negative"),
        ({"capacity": 0, "conserve": True}, "needs a capacity"),
        ({"conserve": "yes"}, "conserve must be"),
        ({"tolerance": 1}, "no option 'tolerance'"),
        ({"rtol": -1}, "rtol must not"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_step(arguments, words):
    with pytest.raises(pg.InputError, match=words):
        melting().evolve(**{"initial": 0, "times": [0, 1]} | arguments)


def test_data_with_a_time_are_checked_when_the_run_starts():
    problem = melting(diffusion=lambda t: -t)
    with pytest.raises(pg.InputError, match="diffusion must be positive"):
        problem.evolve(0, [0, 1])


def test_a_vector_is_refused():
    a = pg.BilinearForm(pg.h1_space(pg.rectangle(2, 2), 1, 2))
    a.AddDomainIntegrator(pg.mfem.VectorDiffusionIntegrator())
    with pytest.raises(pg.InputError, match="scalar"):
        pg.FormProblem(a).evolve(0, [0, 1])
