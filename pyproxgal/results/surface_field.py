"""A field on parts of the boundary, as users see it."""

from typing import NoReturn

from ..errors import InputError
from ..mesh.domain import Quadrature
from .field import Field


class SurfaceField(Field):
    """Its integrals and norms are over its faces, and away from those it is zero."""

    def _error_rule(self) -> Quadrature:
        return self._function.quadrature()

    def _no_gradient(self, *_: object, **__: object) -> NoReturn:
        raise InputError(f"{self._function.name} lives on the boundary, and has no gradient.")

    h1_error = _no_gradient
    gradient = property(_no_gradient)
