"""A user's flux or source as a function of the state at each point, and its differences.

A *state* is (1 + dim, n): u, and then its gradient.
"""

import copy
from collections.abc import Callable
from inspect import Parameter
from typing import Any

import numpy as np

from ..._typing import Array
from ...engines import Engine
from ...errors import InputError
from ...fem.timing import parameters
from ...mesh.callables import shaped
from ...mesh.cells import describe_point

_NEXT_TO_ZERO = 1e-60  # a gradient whose fourth power does not underflow


def arguments_taken(function: Any) -> int:
    """How many of (x, u, du) a callable needs. A datum needs at most one."""
    kinds = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
    taken = [p for name, p in parameters(function).items() if name != "t" and p.kind in kinds]
    return sum(p.default is Parameter.empty or p.name in ("u", "du") for p in taken)


class Term:
    """Values are (rows, n): dim rows for the flux, and one for the source.

    The function may call a distributed field, so all ranks call it equally often.
    """

    limits: tuple[Array | None, Array | None] = (None, None)  # of u, at the points

    def __init__(self, name: str, function: Callable[..., Any], engine: Engine, x: Array) -> None:
        self.name, self.function, self.engine, self._x = name, function, engine, x
        self._is_flux = name == "flux"
        self._count = 2 if not self._is_flux and arguments_taken(function) == 2 else 3
        self._spare = np.hstack(engine.allgather(x[:, :1]))[:, :1]  # for a rank with no points
        self.rows = len(x) if self._is_flux else 1

    def using(self, function: Callable[..., Any], limits: tuple[Any, Any]) -> "Term":
        term = copy.copy(self)
        term.function, term.limits = function, limits
        return term

    def on(self, points: Array) -> "Term":
        """The same at some of its points, by number or by mask."""
        term = copy.copy(self)
        lower, upper = (None if limit is None else limit[points] for limit in self.limits)
        term._x, term.limits = self._x[:, points], (lower, upper)
        return term

    def __call__(self, state: Array) -> Array:
        """NaN where it is undefined.

        A discrete u passes its bounds a little, where a flux like u·du would run backwards. So the
        flux sees u clipped, and so does the source wherever it is undefined otherwise.
        """
        values = self._call(self._clipped(state) if self._is_flux else state)
        undefined: Any = np.isnan(values).any(axis=0)
        if self.engine.any(undefined.any()):
            # |du|^(p−2)·du and du/|du| give 0·∞ at du = 0. Take the mean of both sides.
            there = self.on(undefined)
            near = there._clipped(state[:, undefined])
            aside = np.zeros_like(near)
            aside[1] = np.where(near[1:].any(axis=0), 0, _NEXT_TO_ZERO)
            with np.errstate(all="ignore"):
                values[:, undefined] = (there._call(near + aside) + there._call(near - aside)) / 2
        return values

    def _clipped(self, state: Array) -> Array:
        if all(limit is None for limit in self.limits):
            return state
        return np.vstack([np.clip(state[0], *self.limits), state[1:]])

    def _call(self, state: Array) -> Array:
        size = state.shape[1]
        x, state = (self._x, state) if size else (self._spare, np.ones((len(state), 1)))
        with self.engine.together(), np.errstate(all="ignore"):
            try:  # on copies, since the function may write to its arguments
                values = self.function(
                    *(x.copy(), state[0].copy(), state[1:].copy())[: self._count]
                )
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"{self.name} failed with {error!r}. It is called as {self.name}(x, u, du), "
                    f"with x and du of shape ({len(x)}, n) and u of shape (n,)."
                ) from error
            return np.array(self._shaped(values, x.shape[1])[:, :size])

    def _shaped(self, values: Any, size: int) -> Array:
        if not self._is_flux:
            return shaped(values, (size,), self.name)[None]
        listed = isinstance(values, tuple | list)
        shape = (len(values), size) if listed else np.shape(values)
        if shape != (self.rows, size) and not (self.rows == 1 and shape == (size,)):
            raise InputError(
                f"flux has the wrong shape: it gave {shape} for du of shape {(self.rows, size)}. "
                "It must give a vector at each point, in the shape of du."
            )
        return shaped(values, (self.rows, size), self.name)

    def check_pointwise(self, state: Array) -> None:
        """Catch a function that mixes its points, as `np.linalg.norm(du)` does."""
        some = np.arange(0, state.shape[1], 7)
        among, alone = self(state)[:, some], self.on(some)(state[:, some])
        both = np.isfinite(among + alone)
        among, alone = among[both], alone[both]
        noise = 1e-12 * np.abs(among).max(initial=0)
        if self.engine.any(not np.allclose(among, alone, rtol=1e-8, atol=noise)):
            raise InputError(
                f"{self.name} at one point depends on the other points. Sum and take norms along "
                "axis 0 alone, as in np.linalg.norm(du, axis=0)."
            )

    def slope(self, state: Array, direction: Array, width: Array) -> Array:
        """A central difference. Where a side is undefined: one-sided, or else narrower."""
        direction = np.broadcast_to(direction.reshape(len(state), -1), state.shape)
        with np.errstate(all="ignore"):
            ahead, behind = self(state + width * direction), self(state - width * direction)
            slope = (ahead - behind) / (2 * width)
            if not self.engine.any(not np.isfinite(slope).all()):
                return slope
            values = self(state)
            for side in ahead - values, values - behind:
                slope = np.where(np.isfinite(slope), slope, side / width)
        lost = ~np.isfinite(slope).all(axis=0) & np.isfinite(values).all(axis=0)
        lost &= width > 1e-9 * np.abs(state * direction).sum(axis=0) + _NEXT_TO_ZERO
        if self.engine.any(lost.any()):
            narrower = state[:, lost], direction[:, lost], width[lost] / 100
            slope[:, lost] = self.on(lost).slope(*narrower)
        return slope

    def first(self, bad: Array, state: Array) -> str | None:
        """The first bad point on any rank, with its state, in words."""
        if not self.engine.any(bad.any()):
            return None
        words = None
        for i in np.flatnonzero(bad)[:1]:
            x, du = describe_point(self._x[:, i]), ", ".join(f"{g:.6g}" for g in state[1:, i])
            words = f"at {x}, where u = {state[0, i]:.6g} and du = ({du})"
        return next(filter(None, self.engine.allgather(words)))

    def undefined(self, bad: Array, state: Array) -> str | None:
        """A complaint about the first bad point."""
        where = self.first(bad, state)
        return where and (
            f"{self.name} is NaN or infinite {where}. Define it for all values that u and du may "
            "take, or keep u away from there with a bound or with initial=."
        )

    def falling(self, bad: Array, state: Array) -> str | None:
        where = self.first(bad, state)
        return where and (
            f"flux is not monotone: it falls as du grows {where}. The equation is then not "
            "elliptic. Mind the sign: for −Δu = source, the flux is du."
        )
