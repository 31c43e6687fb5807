"""What the optimiser asks of an objective."""

from typing import Protocol

import numpy as np

from longvol.arrays import Bools, Floats


class Bounds:
    """The finite bounds are also linear conditions, whose coordinates and values are in `edges`."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        bounds, identity = np.concatenate([lower, upper]), np.identity(len(lower))
        finite = np.flatnonzero(np.isfinite(bounds))
        self.edges = [(i % len(lower), bounds.item(i)) for i in finite.tolist()]
        self.normals = np.concatenate([identity, -identity])[finite]
        self.constants = np.concatenate([-lower, upper])[finite]


class Problem(Protocol):
    """Maximise `value`, a sum of `nobs` terms, inside `bounds` and where no margin is negative."""

    bounds: Bounds
    nobs: int
    moves_cusps: Bools  # The coordinates along which the slope can be infinite.

    def value(self, x: Floats) -> float: ...  # Minus infinity where there is none.
    def gradient(self) -> Floats: ...  # At the last point given to `value`.
    def margins(self, x: Floats) -> Floats: ...
    def normals(self, x: Floats) -> Floats: ...  # The margins' derivatives, a row for each.
    def rough_information(self, x: Floats) -> Floats: ...  # Positive definite, like -Hessian.
