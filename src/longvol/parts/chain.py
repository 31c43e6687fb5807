"""The Markov chain of regimes: its parameters and its stationary distribution."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from longvol.arrays import Floats
from longvol.parts.parameters import Parameter, Slot

# Keeps every regime reachable during estimation, so that the stationary distribution is unique.
RAREST_MOVE = 1e-8


def implied_column(row: int, regimes: int) -> int:
    """The entry of a row that follows from the others: the last one off the diagonal."""
    return regimes - 1 if row < regimes - 1 else regimes - 2


def transition_parameters(regimes: int, min_stay: float | None) -> list[Parameter]:
    found = []
    for row in range(regimes if regimes > 1 else 0):
        implied = implied_column(row, regimes)
        for column in (column for column in range(regimes) if column != implied):
            lower = (min_stay or 0.0) if column == row else 0.0
            found.append(
                Parameter(
                    f"p_{row + 1}{column + 1}",
                    (Slot("transition", column), Slot("transition", implied, weight=-1)),
                    lower,
                    1,
                    search=(max(lower, 1e-4 if regimes == 2 else RAREST_MOVE), 1 - 1e-6),
                    transform="logit" if regimes == 2 else "linear",
                    variant=row,
                )
            )
    return found


def stationary(transition: Floats) -> Floats:
    """Raises LinAlgError if the chain has more than one stationary distribution."""
    if len(transition) == 1:
        return np.ones(1)
    return np.maximum(_constants(len(transition))[2].dot(_fundamental(transition)), 0)


def stationary_back(transition: Floats, stationary_bar: Floats) -> Floats:
    """The adjoint of the transition matrix, given that of its stationary distribution."""
    fundamental = _fundamental(transition)
    ones = _constants(len(transition))[2]
    return ones.dot(fundamental)[:, None] * fundamental.dot(stationary_bar)


def _fundamental(transition: Floats) -> Floats:
    identity, shifted, _ = _constants(len(transition))
    _, _, inverse, singular = lapack.dgesv(shifted - transition, identity)
    if singular:
        raise np.linalg.LinAlgError("the chain has more than one stationary distribution")
    return inverse


@cache
def _constants(regimes: int) -> tuple[Floats, Floats, Floats]:
    """Making these takes longer than solving with them."""
    return np.identity(regimes), np.identity(regimes) + 1, np.ones(regimes)
