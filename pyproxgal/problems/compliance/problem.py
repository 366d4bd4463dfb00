"""Topology optimization: the stiffest structure that a given amount of material can make."""

from collections.abc import Callable, Sequence
from typing import Any

from ... import checks
from ..._typing import Datum, FilePath, Mesh
from ...errors import InputError
from ...mesh.domain import Domain, engine_for
from ...methods.history import Record
from ...methods.options import Options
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
    traction: {part: vector datum}, a force for each unit of the part's whole faces.
    force: {part: vector}, a total force. It is spread evenly over the part's faces, or over the
        nodes at which a predicate holds if it holds on no face.
    load_cases: instead of those three, a list of dicts of them. The compliances add.
    solid, void: cells in which ρ stays 1 or 0, by attribute, by name, by a predicate on their
        centres, or as a list of those. They count in the volume.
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
        force: Any = None,
        load_cases: Sequence[dict[str, Any]] | None = None,
        solid: Any = None,
        void: Any = None,
        lame: Any = (1, 1),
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
            fixed,
            _cases(load_cases, Loads(body_force, traction, force)),
            solid,
            void,
            lame,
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
        preconditioner: Callable[[Any], Any] | None = None,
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
        preconditioner: makes an `mfem.Solver` from each stiffness matrix.
        """
        tolerances = Tolerances(
            checks.non_negative("ntol", ntol),
            checks.non_negative("itol", itol),
            None if rtol is None else checks.non_negative("rtol", rtol),
            None if atol is None else checks.non_negative("atol", atol),
        )
        rule = None if steps is None else as_rule(steps)
        max_iterations = checks.integer("max_iterations", max_iterations, 1)
        Options(callback=callback, preconditioner=preconditioner)  # for its checks
        engine = self._objective.engine
        checkpoints = Checkpoints(engine, checkpoint, checkpoint_every)
        with engine.working():
            run = Run(self._objective, rule, tolerances, checkpoints)
            return run.solve(initial, max_iterations, callback, progress, preconditioner)


def _fraction(name: str, value: Any, usual: float) -> float:
    if not 0 < checks.real(name, value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}. Try {usual}.")
    return float(value)


def _cases(load_cases: Any, loads: Loads) -> list[Loads]:
    if load_cases is None:
        return [loads]
    if any(load is not None for load in loads):
        raise InputError(
            "Give the loads either in load_cases or as body_force, traction and force. A load "
            "that always acts belongs in each case."
        )
    listed = load_cases if isinstance(load_cases, list | tuple) else []
    if not listed or not all(isinstance(case, dict) for case in listed):
        raise InputError(
            'load_cases must be a list of dicts, such as [{"force": {"right": (0, -1)}}, ...], '
            f"not {load_cases!r}."
        )
    for index, case in enumerate(listed):
        if unknown := [key for key in case if key not in Loads._fields]:
            raise InputError(
                f"load_cases[{index}] has the keys {unknown}. A case takes only "
                f"{', '.join(Loads._fields)}: all cases share the supports and the material."
            )
    return [Loads(**case) for case in listed]
