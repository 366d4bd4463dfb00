"""Topology optimization: the stiffest structure that a given amount of material can make."""

from collections.abc import Callable
from typing import Any

from ... import checks
from ..._typing import Datum, FilePath, Mesh
from ...errors import InputError
from ...mesh.domain import Domain, engine_for
from ...methods.history import Record
from ...methods.steps import Rule, as_rule
from ...operators.elasticity.loads import Loads
from ...results.compliance import ComplianceResult
from ..limits import check_discretization
from .objective import Compliance, Statement
from .run import Checkpoints, Run, Tolerances


class ComplianceProblem:
    """Minimize the compliance ∫ f·u over densities 0 ≤ ρ ≤ 1 with a given mean, where

        −Div(r σ(u)) = f,    r = min_stiffness + (1 − min_stiffness)·ρ̃^penalty,
        −filter_radius² Δρ̃ + ρ̃ = ρ,    σ(u) = λ div u I + μ (∇u + ∇uᵀ),    (λ, μ) = lame.

    fixed: a boundary part, a list of parts, or {part: components} as in {"left": "x"}. A
        predicate that holds on no face fixes the nodes at which it holds.
    body_force: a vector datum.
    traction: {part: vector datum}.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        volume_fraction: float,
        filter_radius: float,
        fixed: Any,
        body_force: Datum = None,
        traction: Any = None,
        lame: tuple[float, float] = (1, 1),
        min_stiffness: float = 1e-6,
        penalty: float = 3,
        comm: Any = None,
    ) -> None:
        engine = engine_for(mesh, comm)
        order, dim = checks.integer("order", order, 1), mesh.Dimension()
        if dim < 2:
            raise InputError("ComplianceProblem needs a 2D or 3D mesh, as from pg.rectangle.")
        if checks.real("penalty", penalty) < 1:
            raise InputError(f"penalty must be at least 1, not {penalty!r}. The usual value is 3.")
        statement = Statement(
            _fraction("volume_fraction", volume_fraction, 0.5),
            checks.positive("filter_radius", filter_radius),
            [] if fixed is None else fixed,
            Loads(body_force, traction),
            _lame(lame, dim),
            _fraction("min_stiffness", min_stiffness, 1e-6),
            float(penalty),
        )
        check_discretization(engine, mesh, order, "continuous", dim)
        with engine.working():
            self._objective = Compliance(Domain(engine, mesh, order), order, statement)

    def solve(
        self,
        rtol: float | None = None,
        atol: float | None = None,
        steps: float | Rule | None = None,
        max_iterations: int = 1000,
        initial: Any = None,
        callback: Callable[[Record], Any] | None = None,
        progress: bool | None = None,
        *,
        ntol: float = 1e-5,
        itol: float = 1e-2,
        checkpoint: FilePath | None = None,
        checkpoint_every: int = 10,
    ) -> ComplianceResult:
        """Run entropic mirror descent, or raise `ConvergenceError` with the last iterate.

        It stops when the L1 norm of the density's increment is at most `itol`, and η, which is
        that norm over the step α, is at most `ntol`. With automatic steps both are free of units:
        `itol` is a share of the material's volume, and `ntol` multiplies 100 times the compliance.
        The compliance must then also have fallen by less than a share `itol`/20 in the last step.

        rtol, atol: if given, the increment's L2 norm must also be at most max(atol, rtol·‖ρ‖).
        steps: None (automatic: the compliance never rises), a constant, or a function of k.
        max_iterations: the last k, also for an iteration that was resumed.
        initial: a density or an earlier result. An unconverged result of this problem resumes.
        callback: called with the record of each iteration.
        progress: print the iterations; by default, only if the solve takes a while.
        checkpoint: a file to save the result in, every `checkpoint_every` iterations and last.
        """
        tolerances = Tolerances(
            checks.non_negative("ntol", ntol),
            checks.non_negative("itol", itol),
            None if rtol is None else checks.non_negative("rtol", rtol),
            None if atol is None else checks.non_negative("atol", atol),
        )
        rule = None if steps is None else as_rule(steps)
        max_iterations = checks.integer("max_iterations", max_iterations, 1)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one record, not {callback!r}.")
        engine = self._objective.engine
        checkpoints = Checkpoints(engine, checkpoint, checkpoint_every)
        with engine.working():
            run = Run(self._objective, rule, tolerances, checkpoints)
            return run.solve(initial, max_iterations, callback, progress)


def _fraction(name: str, value: Any, usual: float) -> float:
    if not 0 < checks.real(name, value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}. Try {usual}.")
    return float(value)


def _lame(lame: Any, dim: int) -> tuple[float, float]:
    try:
        lam, mu = lame
    except (TypeError, ValueError):
        raise InputError(f"lame must be the pair of Lamé constants (λ, μ), not {lame!r}.") from None
    lam, mu = (checks.real("Each Lamé constant in lame", value) for value in (lam, mu))
    if mu <= 0 or dim * lam + 2 * mu <= 0:
        raise InputError(
            f"The Lamé constants lame=({lam:g}, {mu:g}) give no stable material: it needs μ > 0 "
            f"and {dim}λ + 2μ > 0. From Young's modulus and Poisson's ratio, "
            "λ = Eν/((1 + ν)(1 − 2ν)) and μ = E/(2 + 2ν)."
        )
    return lam, mu
