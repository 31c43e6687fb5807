"""How the variance answers one shock, found by running the kernels' own steps."""

import math

import numpy as np

from longvol.arrays import Floats
from longvol.inference.dynamics.simulate import first_carry, run_paths
from longvol.inference.dynamics.stability import mirrored
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.sample import Carry
from longvol.kernels.level import level_start
from longvol.parts.distributions import Distribution

_FEWEST_LAGS, _MOST_LAGS = 20_000, 2_000_000
_PROBE = 1e-2
_SIZES = np.linspace(0, 8, 4001) ** 2


def held_paths(
    coefficients: Coefficients, carry: Carry, offset: Floats, variant: int, shocks: Floats
) -> Floats:
    """The variances along each row of shocks, in one regime or state, at a constant offset."""
    steps = shocks.shape[1]
    return run_paths(
        coefficients,
        carry,
        np.repeat(offset[:, None], steps, axis=1),
        np.zeros((coefficients.copies, steps)),
        np.full(shocks.shape, variant, np.intp),
        shocks,
    ).variance


def settled_carry(coefficients: Coefficients, variance: float) -> Carry:
    """The start-up, with the level family's past at the given variance."""
    carry = first_carry(coefficients, np.ones(coefficients.rows))
    if coefficients.layout.spec.family != "log":
        coefficients.records["startup"] = variance
        carry = Carry(*coefficients.empty_state(), carry.predicted, carry.past_returns)
        level_start(coefficients.records, carry.states, carry.rings)
    return carry


def news_impact(
    coefficients: Coefficients, offset: Floats, variant: int, usual: float, resid: Floats
) -> Floats:
    """Tomorrow's variance after each of today's residuals, when the past variance was `usual`."""
    carry = settled_carry(coefficients, usual)
    if coefficients.layout.spec.family == "log":
        offset = np.full_like(offset, math.log(usual) - coefficients.records["omega"][variant])
    today = held_paths(coefficients, carry, offset, variant, np.zeros((1, 1)))[0, 0]
    shocks = np.column_stack([resid / math.sqrt(today), np.zeros(len(resid))])
    return held_paths(coefficients, carry, offset, variant, shocks)[:, 1]


def log_family_variance(
    coefficients: Coefficients, offset: Floats, label: int, radius: float
) -> float:
    """E[h] of a stationary log-family model without regimes or a news limit (Nelson 1991).

    ln h is a sum over independent past shocks, so E[h] is a product with a factor for each lag.
    """
    shape, record = coefficients.distributions[0], coefficients.records[label]
    lags = int(np.clip(20 / (1 - radius), _FEWEST_LAGS, _MOST_LAGS))
    slopes = _log_slopes(coefficients, label, lags)
    heavy = shape.student or shape.nu < 1
    if heavy and slopes.max() > 1e-12:
        return math.inf
    halves = [
        _half_factors(side, slope)
        for side, slope in zip((shape, mirrored(shape)), slopes, strict=True)
    ]
    terms = np.log1p(halves[0][0] + halves[1][0]) - halves[0][1] - halves[1][1]
    total = record["omega"] + offset[0] + terms.sum()
    if record["d"] > 0 and record["tau"] == 1 and not record["truncation"]:
        # The terms fall like k^(2d - 2).
        total += terms[-1] * lags / (1 - 2 * record["d"])
    return math.exp(total) if total < 700 else math.inf


def _log_slopes(coefficients: Coefficients, label: int, lags: int) -> Floats:
    """The change in ln h at each lag, per unit of a fall (first row) and of a rise."""
    quiet = Coefficients(coefficients.layout)
    quiet.records[:] = coefficients.records
    for field in ("omega", "center", "mu", "premium", "ma", "mean_terms"):
        quiet.records[field] = 0
    shocks = np.zeros((2, lags + 1))
    shocks[:, 0] = -_PROBE, _PROBE
    carry = first_carry(quiet, np.zeros(1))
    return np.log(held_paths(quiet, carry, np.zeros(1), label, shocks)[:, 1:]) / _PROBE


def _half_factors(shape: Distribution, slopes: Floats) -> tuple[Floats, Floats]:
    """E[exp(slope |z|) - 1; z < 0] and E[slope |z|; z < 0], for each slope."""
    mass, sizes = -np.diff(shape.cdf(-_SIZES)), (_SIZES[1:] + _SIZES[:-1]) / 2
    mass, sizes = mass[mass > 0], sizes[mass > 0]
    linear = slopes * (mass @ sizes)
    if np.ptp(slopes) == 0:
        return np.full_like(slopes, np.expm1(slopes[0] * sizes) @ mass), linear

    def curvature(points: Floats) -> Floats:
        # Relative to slope^2, so that the many tiny slopes keep their precision.
        exponents = np.minimum(np.outer(points, sizes), 600)
        small = np.abs(exponents) < 1e-5
        safe = np.where(small, 1.0, exponents)
        return np.log(np.where(small, 0.5, (np.expm1(safe) - safe) / safe**2) @ (mass * sizes**2))

    curve = np.polynomial.Chebyshev.interpolate(curvature, 24, [slopes.min(), slopes.max()])
    return linear + slopes**2 * np.exp(curve(slopes)), linear
