"""How the variance answers one shock, found by running the kernels' own steps."""

import math

import numpy as np

from longvol.arrays import Floats
from longvol.inference.dynamics.simulate import run_paths, settled_state
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.sample import FilterState


def _held_paths(
    coefficients: Coefficients, carry: FilterState, offset: Floats, variant: int, shocks: Floats
) -> Floats:
    """The variances along each row of shocks, in one regime or state, at a constant offset."""
    steps = shocks.shape[1]
    return run_paths(
        coefficients,
        carry,
        np.repeat(offset[:, None], steps, axis=1),
        np.zeros((coefficients.regimes, steps)),
        np.full(shocks.shape, variant, np.intp),
        shocks,
    ).variance


def news_impact(
    coefficients: Coefficients, offset: Floats, variant: int, usual: float, resid: Floats
) -> Floats:
    """Tomorrow's variance after each of today's residuals, when the past variance was `usual`."""
    carry = settled_state(coefficients, usual)
    if not coefficients.kernels.start:
        offset = np.full_like(offset, math.log(usual) - coefficients.records["omega"][variant])
    today = _held_paths(coefficients, carry, offset, variant, np.zeros((1, 1)))[0, 0]
    shocks = np.column_stack([resid / math.sqrt(today), np.zeros(len(resid))])
    return _held_paths(coefficients, carry, offset, variant, shocks)[:, 1]
