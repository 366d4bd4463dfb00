"""When the proximal loop may stop."""

import math

from .iterate import Iterate, Progress
from .options import Options
from .saddle import Saddle

# How many tolerances u may be from complementarity. The measure is pessimistic, and short steps
# of the user's choice reduce it slowly, so for those it only guards against gross errors.
_AUTOMATIC_SLACK, _CHOSEN_SLACK = 10, 1000
# Where ψ is huge in one part of a cell, its values in the rest lose digits. Automatic steps stop
# growing near this relative error, and the constraint's residual is not asked to be smaller.
WORST_ROUNDING = 1e-6


class Stopping:
    """u's increment, the residual, and forces of the wrong sign must all be small."""

    def __init__(self, problem: Saddle, start: Iterate, options: Options, confirm: bool) -> None:
        self.confirms = confirm  # whether only a small increment counts as proof
        self._problem, self._rtol = problem, options.rtol
        # A relative tolerance cannot be met by u = 0.
        self._atol = options.atol or min(options.rtol, 1e-12) * problem.smallest
        scales = problem.operator.scales  # and once the offset is added, nothing finer will show
        self._atol = max(self._atol, 1e-15 * abs(scales.offset) * math.sqrt(scales.volume))
        self._slack = _CHOSEN_SLACK if options.rule else _AUTOMATIC_SLACK
        low, high = problem.operator.scales.data  # u is measured from the middle of its data
        self._level = (low + high) / 2 if low <= high and not problem.space.leading else 0.0
        self._norm = self._drift = 0.0
        pairs = zip(problem.constraints, start.anchors, strict=True)
        self.noise = math.hypot(*(c.noise(anchor) for c, anchor in pairs))

    def tolerance(self, iterate: Iterate, update: float) -> float:
        """For an iterate that is an update away from the last. Tiny ones leave ‖u‖ as it is."""
        self._drift += update
        if not self._drift < 1e-3 * self._norm:
            u = iterate.u - self._level if self._level else iterate.u
            self._norm, self._drift = self._problem.norm(u), 0.0
        return max(self._atol, self._rtol * self._norm)

    def floor(self, iterate: Iterate) -> float:
        """The residual that round-off explains."""
        rounding = min(self._problem.rounding(iterate.latent), WORST_ROUNDING)
        return self.noise + rounding * self._problem.size

    def holds(self, last: Progress, new: Progress) -> bool:
        problem, iterate = self._problem, new.iterate
        if new.doubt > new.tolerance or new.residual > new.tolerance + self.floor(iterate):
            return False
        # An iterate can stand still while a bound holds it by a force of the wrong sign.
        falls = problem.parts((last.iterate.latent - iterate.latent) / new.alpha)
        parts = problem.constraints, problem.parts(iterate.latent), falls, problem.paces
        slack = self._slack if new.increment <= new.tolerance else 1
        allowed = max(slack * new.tolerance, 1e-8 * self._norm)
        return all(
            c.complementarity(latent, fall / pace) <= allowed
            for c, latent, fall, pace in zip(*parts, strict=True)
        )
