"""Whether the log variance is stationary, and the mean of the variance itself."""

import math

import numpy as np

from longvol.arrays import Floats, Records
from longvol.families.interface import NO_FORMULA, SIMULATE, STABLE_BELOW, LongRun, Process
from longvol.families.linear import autoregression_radius
from longvol.families.log.recursion import STATE, log_responses
from longvol.kernels.records import zeros
from longvol.parts.distributions import Distribution
from longvol.text import number

# The product over lags runs until a shock has faded by a factor of e^20, within these limits.
_FEWEST_LAGS, _MOST_LAGS = 20_000, 2_000_000
# The edges of the cells of |z| over which means are taken.
_SIZES = np.linspace(0, 8, 4001) ** 2


def radius(process: Process) -> tuple[float, bool]:
    records = process.records
    largest = max(autoregression_radius(row["beta"][: row["lags"]]) for row in records)
    return largest, largest < STABLE_BELOW and _lasting_memory(records) < 0.5


def long_run(process: Process, offset: Floats, radius: float, stable: bool) -> LongRun:
    records, lasting = process.records, _lasting_memory(process.records)
    notes = ["The radius is the persistence of the log variance's short-memory part."]
    if 0 < radius < 1 and not records["nodes"].any():
        half_life = math.log(0.5) / math.log(radius)
        notes[0] += f" A shock halves in {number(half_life, 3)} observations."
    if not stable:
        cause = f"d = {lasting:.3f} is 0.5 or more" if lasting >= 0.5 else "It is not below 1"
        return LongRun(math.inf, [*notes, f"{cause}, so the log variance is not stationary."])
    if lasting:
        notes.append(f"d = {lasting:.3f} is below 0.5: the memory is long, but stationary.")
    if len(records) > 1:
        notes.append(
            "Each regime is judged as if it lasted for ever. That is not exact, because an idle "
            f"regime's filter also sees the others' returns. {NO_FORMULA}"
        )
        return LongRun(math.nan, notes)
    if math.isfinite(records["news_limit"][0]):
        notes.append(f"With a news limit the variance is not computed; {SIMULATE}")
        return LongRun(math.nan, notes)
    variance = _mean_variance(records, process.distributions[0], offset[0], radius)
    if math.isinf(variance):
        notes.append(
            "The variance itself is infinite: the tails of the innovations are too heavy for "
            "exp(news) to have a mean."
        )
    return LongRun(variance, notes)


def impulse_responses(records: Records, lags: int) -> Floats:
    """The change in ln h at each lag, per unit of z (first row), of |z| and of v."""
    states, responses = zeros(3, STATE), np.empty((3, lags))
    states["shock"][0] = states["size"][1] = states["surprise"][2] = 1.0
    log_responses(records, states, np.zeros((3, records["truncation"][0] or 1)), responses)
    return responses


def _lasting_memory(records: Records) -> float:
    """The largest d whose weights are neither damped nor cut."""
    return float(records["d"][(records["tau"] == 1) & (records["truncation"] == 0)].max(initial=0))


def _mean_variance(records: Records, shape: Distribution, offset: float, radius: float) -> float:
    """ln h is a sum over independent past shocks, so E[h] is a product over lags (Nelson 1991)."""
    lags = int(np.clip(20 / (1 - radius), _FEWEST_LAGS, _MOST_LAGS))
    sign, size, surprise = impulse_responses(records, lags)
    if (shape.student or shape.nu < 1) and (size + np.abs(sign)).max() > 1e-12:
        return math.inf
    falls, rises = _half_factors(shape, size - sign), _half_factors(shape.mirrored(), size + sign)
    terms = np.log1p(falls[0] + rises[0]) - falls[1] - rises[1]
    terms += (surprise * records["sigma_x"][0]) ** 2 / 2
    terms = np.log1p((1 - records["zero_share"][0]) * np.expm1(np.minimum(terms, 700)))
    total = records["omega"][0] + offset + terms.sum()
    if d := _lasting_memory(records):
        # The terms fall like k^(2d - 2).
        total += terms[-1] * lags / (1 - 2 * d)
    return math.exp(total) if total < 700 else math.inf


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
