"""Whether rigid bodies hold a piece that its supports let move, and where it comes to rest.

With N the normal displacements of the free motions r at the contact nodes, there is a solution
if the load resists every r ≠ 0 that has N r ≥ 0 (Fichera's condition).
"""

from typing import Any

import numpy as np

from ..._typing import Array
from ...engines import Engine
from ...errors import InputError
from ...operators.elasticity.supports import LoosePiece

_UNSEEN = 1e-6  # the normal part of a motion that only slides; normals come from differences
_BALANCED = 1e-7  # a net load, relative to the gross one


def landing(
    engine: Engine, piece: LoosePiece, dim: int, seen: Array, gaps: Array, load: Array
) -> Array:
    """The rigid motion at which the piece would rest if it were rigid itself.

    `seen` is this rank's N, and `load` the nodal forces on the piece's unknowns.
    """
    seen, gaps = np.vstack(engine.allgather(seen)), np.concatenate(engine.allgather(gaps))
    gross = engine.sum(np.abs(load).sum()) or 1.0
    push = engine.allgather(engine.sum(load @ piece.motions) / gross)[0]
    count = len(push)

    def describe(motions: Array) -> str:
        return _describe(engine, (piece.motions @ motions).reshape(-1, dim, motions.shape[1]))

    padded = np.vstack([seen, np.zeros((count, count))]) / np.sqrt(max(len(seen), 1))
    _, sizes, motions = np.linalg.svd(padded, full_matrices=False)
    if sizes[-1] <= _UNSEEN:
        motion = describe(motions[sizes <= _UNSEEN].T)
        raise InputError(
            f"Nothing holds a rigid motion: {piece.name} can {motion}. "
            "Contact has no friction, so it cannot stop that. Add a part or a component to fixed, "
            'such as {"left": "x"} on a plane of symmetry.'
        )
    escape = _escape(seen, push)
    if escape is not None and push @ (escape := escape / np.abs(escape).max()) > -_BALANCED:
        motion = describe(escape[:, None])
        if push @ escape > _BALANCED:
            raise InputError(
                f"The load pulls {piece.name} off the rigid bodies: nothing holds it, and it would "
                f"{motion} without end. Check the signs of the load and of the distances, or add a "
                "part to fixed."
            )
        raise InputError(
            f"Nothing holds a rigid motion: {piece.name} can {motion}, away from the rigid bodies, "
            "and no load presses it back. Add such a load, or a part or a component to fixed."
        )
    scale = np.abs(gaps).max() or 1.0
    return scale * piece.motions @ _rest(seen, gaps / scale, push)


def _escape(seen: Array, push: Array) -> Array | None:
    """Of the motions away from all rigid bodies, the one that the load favours most."""
    if len(push) > 1:
        return _minimize(-push, -seen, np.zeros(len(seen)), A_eq=seen.mean(axis=0)[None], b_eq=[1])
    return next((np.array([way]) for way in (1.0, -1.0) if (way * seen > -_UNSEEN).all()), None)


def _rest(seen: Array, gaps: Array, push: Array) -> Array:
    count = len(push)
    if count == 1:  # most bodies only fall, and need not wait for SciPy's optimizers to load
        up, down = seen[:, 0] > _UNSEEN, seen[:, 0] < -_UNSEEN
        low, high = (
            (-gaps[up] / seen[up, 0]).max(initial=-np.inf),
            (-gaps[down] / seen[down, 0]).min(initial=np.inf),
        )
        if low <= high:
            return np.array(
                [np.clip(0, low, high) if not push[0] else high if push[0] > 0 else low]
            )
    # An interference fit overlaps wherever it lies, so allow the least overlap that it needs.
    rows = np.block([[-seen, -np.ones((len(seen), 1))], [np.zeros(count), -1]])
    fit = _minimize(np.eye(count + 1)[-1], rows, np.append(gaps, 0))
    if fit is None:
        return np.zeros(count)
    rest = _minimize(-push, -seen, gaps + fit[-1]) if push.any() else None
    return fit[:-1] if rest is None else rest


def _minimize(cost: Array, rows: Array, limits: Array, **equations: Any) -> Array | None:
    """Of cost·r with rows·r ≤ limits. None if there is no such r."""
    from scipy.optimize import linprog

    options = {"presolve": False}
    found = linprog(cost, rows, limits, bounds=(None, None), options=options, **equations)
    return found.x if found.status == 0 else None


def _describe(engine: Engine, motions: Array) -> str:
    """A translation among the combinations of (nodes, dim, motions), if there is one."""
    count = engine.sum(len(motions))
    mean = engine.sum(motions.sum(axis=0)) / count
    spread = (motions - mean).reshape(-1, mean.shape[1])
    sizes, combinations = np.linalg.eigh(engine.sum(spread.T @ spread) / count)
    moves = mean @ combinations[:, sizes < 1e-8]
    if not moves.size:
        return "rotate"
    basis = np.linalg.qr(moves)[0]
    axes = [name for name, row in zip("xyz", basis, strict=False) if row @ row > 1 - 1e-8]
    if axes:
        return f"translate along {' and '.join(axes)}"
    direction = moves[:, 0] / np.linalg.norm(moves[:, 0])
    return f"translate along ({', '.join(f'{entry + 0:.3g}' for entry in direction.round(6))})"
