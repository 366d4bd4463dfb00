"""One run of a topology optimization: where it starts, when it stops, and its checkpoints."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from ...engines import Engine
from ...engines.base import SolverError
from ...errors import ConvergenceError, InputError
from ...fem.data import evaluate, refuse
from ...io.progress import Reporter
from ...methods.history import Record
from ...methods.mirror_descent import (
    DescentError,
    Design,
    Step,
    descent_steps,
    design_at,
    first_step,
)
from ...methods.steps import Rule
from ...results.base import BaseResult, Outcome
from ...results.compliance import ComplianceResult
from .objective import Compliance

# A start any closer to 0 or 1 than this would be locked there.
_MARGIN = 1e-2
# The paper's values of ntol suit its cantilever, whose compliance is of this order.
_PAPER_COMPLIANCE = 1e-2
_LAST_GAIN = 1 / 20  # of itol: the share of the compliance that the last step may still gain


@dataclass(frozen=True)
class Tolerances:
    ntol: float
    itol: float
    rtol: float | None
    atol: float | None


class Checkpoints:
    def __init__(self, engine: Engine, path: Any, every: Any) -> None:
        self.every = checks.integer("checkpoint_every", every, 1)
        self.path = path
        if path is None:
            return
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        with engine.together():
            if engine.rank == 0 and (Path(path).is_dir() or not Path(path).parent.is_dir()):
                raise InputError(f"checkpoint must name a file in a folder that exists: {path}")


class Run:
    def __init__(
        self, problem: Compliance, rule: Rule | None, tolerances: Tolerances, saves: Checkpoints
    ) -> None:
        self._problem, self._rule, self._tolerances, self._saves = problem, rule, tolerances, saves
        self._history: list[Record] = []
        self._design: Design | None = None
        self._proposal = self._first_compliance = math.nan
        self._krylov = 0

    def solve(
        self,
        initial: Any,
        max_iterations: int,
        callback: Callable[[Record], Any] | None,
        progress: bool | None,
        preconditioner: Callable[[Any], Any] | None,
    ) -> ComplianceResult:
        problem, history, saves = self._problem, self._history, self._saves
        # Automatic steps amplify the error of iterative solves about 1e4 times over a run.
        problem.reset(1e-8 if self._rule is None else 1e-5, preconditioner)
        try:
            design = self._design = self._resume(initial) or self._begin(initial)
            steps = descent_steps(problem, design, self._rule, self._proposal, len(history))
            with Reporter(problem.engine, progress) as reporter:
                for k, step in zip(
                    range(len(history) + 1, max_iterations + 1), steps, strict=False
                ):
                    stop = self._is_small(step, design)
                    design = self._design = step.design
                    self._proposal = step.proposal
                    history.append(self._record(k, step))
                    result = partial(self._result, stop and not self._collapsed())
                    if saves.path is not None and (
                        stop or k == max_iterations or k % saves.every == 0
                    ):
                        result().save(saves.path)
                    reporter.report(history[-1], callback, result)
                    if stop:
                        self._warn_if_collapsed()
                        return result()
        except (SolverError, DescentError) as error:
            raise ConvergenceError(
                f"The solve failed in iteration {len(history) + 1}: {error}. Check that the "
                "supports hold the body, and try a larger min_stiffness or filter_radius"
                + (", or automatic steps (steps=None)." if self._rule else "."),
                self._design and self._result(False),
            ) from None
        self._warn_if_collapsed()
        raise ConvergenceError(
            f"No convergence in {len(history)} iterations: the last increment is "
            f"{history[-1].increment:.2e} and η is {history[-1].eta:.2e}. To go on, raise "
            "max_iterations and pass this error's result as initial; or raise ntol and itol"
            + (", or let the steps be automatic (steps=None)." if self._rule else "."),
            self._result(False),
        )

    def _resume(self, initial: Any) -> Design | None:
        """Take over an unconverged result of this very problem, with its history and its step."""
        problem = self._problem
        if not isinstance(initial, ComplianceResult) or initial.converged:
            return None
        if initial.dofs != problem.dofs or initial._state.get("problem") != problem.signature:
            return None
        values = problem.latent.sample(partial(initial.psi._function.sample, extend=True))
        design = design_at(
            problem, problem.admissible(problem.latent.fit(values)), self._rule is None
        )
        # Other loads, supports or cells show in the compliance.
        if not math.isclose(design.value, initial.compliance, rel_tol=1e-6):
            return None
        self._history += map(Record, initial.history)
        self._proposal = initial._state["next_step"]
        self._first_compliance = initial._state["first_compliance"]
        problem.state_solves += initial.state_solves
        problem.linear_solves += initial.linear_solves
        return design

    def _begin(self, initial: Any) -> Design:
        problem = self._problem
        fraction = problem.free_fraction
        if isinstance(initial, ComplianceResult):
            density = initial.density._function.sample(problem.rule, extend=True)
        elif isinstance(initial, BaseResult):
            raise InputError("initial is the result of another kind of problem.")
        else:
            density = evaluate(fraction if initial is None else initial, problem.rule, "initial")
            message = "initial must be a density between 0 and 1, but is {} at {where}."
            # A filtered density overshoots a little.
            refuse(problem.rule, np.abs(density - 0.5) > 0.75, message, density)
        margin = _MARGIN * min(fraction, 1 - fraction)
        density = np.clip(problem.latent.sample(lambda _: density), margin, 1 - margin)
        latent = problem.latent.fit(problem.entropy.latent(density, 1 - density))
        design = design_at(problem, problem.admissible(latent), self._rule is None)
        self._proposal, self._first_compliance = first_step(problem, design), design.value
        return design

    def _is_small(self, step: Step, previous: Design) -> bool:
        problem, limits = self._problem, self._tolerances
        ntol, itol = limits.ntol, limits.itol
        if self._rule is None:
            # While the stump of a broken bar melts away, ρ changes little but the compliance falls.
            if previous.value - step.design.value > _LAST_GAIN * itol * previous.value:
                return False
            ntol, itol = ntol * step.design.value / _PAPER_COMPLIANCE, itol * problem.target
        small = step.increment <= min(step.alpha * ntol, itol)
        if not small or (limits.rtol is None and limits.atol is None):
            return small
        norm = lambda values: math.sqrt(problem.engine.dot(values * values, problem.weights))
        allowed = max(limits.atol or 0, (limits.rtol or 0) * norm(step.design.density))
        return norm(step.design.density - previous.density) <= allowed

    def _record(self, k: int, step: Step) -> Record:
        before, self._krylov = self._krylov, self._problem.structure.krylov_iterations
        return Record(
            k=k,
            alpha=step.alpha,
            eta=step.increment / step.alpha,
            increment=step.increment,
            compliance=step.design.value,
            volume_fraction=self._problem.fraction(step.design.density),
            state_solves=step.evaluations,
            krylov_iterations=self._krylov - before,
        )

    def _result(self, converged: bool) -> ComplianceResult:
        problem, design = self._problem, self._design
        assert design is not None
        state = {
            "problem": problem.signature,
            "compliance": design.value,
            "compliances": design.state.compliances,
            "first_compliance": self._first_compliance,
            "volume_fraction": problem.fraction(design.density),
            "state_solves": problem.state_solves,
            "next_step": self._proposal,
        }
        fields, history = problem.fields(design.latent, design.state), list(self._history)
        outcome = Outcome(converged, problem.dofs, problem.linear_solves, history)
        return ComplianceResult(fields, outcome, state)

    def _collapsed(self) -> bool:
        assert self._design is not None
        return self._design.value > (1 + 1e-6) * self._first_compliance

    def _warn_if_collapsed(self) -> None:
        assert self._design is not None
        if self._collapsed():
            warnings.warn(
                f"The final design is worse than the start: its compliance is "
                f"{self._design.value:.3e}, up from {self._first_compliance:.3e}, so it does not "
                "count as converged. Take smaller steps, or automatic ones (steps=None).",
                stacklevel=4,
            )
