"""The autocorrelation of absolute returns, as observed and as a fitted model would produce it."""

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.dynamics.simulate import (
    draw_shocks,
    draw_variants,
    offsets,
    run_paths,
    settled_state,
)
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.sample import Sample
from longvol.models.spec import NEWS_LIMIT
from longvol.stats.dependence import autocorrelation
from longvol.stats.outcome import Undefined

_SIMULATED = 250_000
_FEWEST_PATHS, _MOST_PATHS = 5, 300


def absolute_autocorrelation(returns: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`; zero if the returns are all of one size."""
    try:
        return autocorrelation(np.abs(returns), lags)[1:]
    except Undefined:
        return np.zeros(lags)


def implied_autocorrelation(
    coefficients: Coefficients, sample: Sample, lags: int, rng: np.random.Generator
) -> Floats:
    """The mean over simulated samples with the length, intercept path and labels of `sample`.

    That shares the observed curve's bias, and exists where the model is not stationary.
    """
    nobs, records = len(sample), coefficients.records
    records["news_limit"] = np.minimum(records["news_limit"], NEWS_LIMIT)
    carry = settled_state(coefficients, sample.scale**2)
    added = offsets(coefficients, sample, np.arange(1, nobs + 1) / nobs)
    count, curves = int(np.clip(_SIMULATED // nobs, _FEWEST_PATHS, _MOST_PATHS)), []
    for _ in range(count):
        variants = draw_variants(carry.predicted, coefficients.transition, rng, (1, nobs))
        if sample.labels is not None:
            variants += sample.labels
        shocks = draw_shocks(coefficients, variants, rng)
        try:
            returns = run_paths(coefficients, carry, *added, variants, shocks, rng).returns[0]
        except InputError:
            continue
        curves.append(absolute_autocorrelation(returns, lags))
    if 2 * len(curves) < count:
        raise InputError(
            "Most samples simulated from this fit explode, so it implies no autocorrelation. "
            "See stability()."
        )
    return np.mean(curves, axis=0)
