"""What the scores see of a series. Any change to these numbers calls for `make train-verdict`."""

import math
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.inference.verdict.cleaning import standardised
from longvol.inference.verdict.filters import log_filters, power_filters
from longvol.inference.verdict.levels import block_features, hidden_level
from longvol.inference.verdict.spectrum import spectral_features


class Features(NamedTuple):
    features: Floats
    hyperbolic_gain: float
    """The log-likelihood that hyperbolic weights on past returns gain on exponential ones."""
    shift_gain: float
    """What short memory about a level that jumps gains on the best weights."""


def describe(returns: Floats) -> Features:
    """For at least 700 returns without stale prices."""
    x = standardised(returns)
    sizes, squares = power_filters(x, 1), power_filters(x, 2)
    y = sizes.log_volatility
    shifts = hidden_level(x, y, sizes.leverage, sizes.loglikelihood)
    levelled = power_filters(x / shifts.level, 1)
    gaps = np.array([squares.loglikelihood, levelled.loglikelihood]) - sizes.loglikelihood
    features = [
        math.log(len(x)),
        *np.arcsinh(gaps / 4),
        *sizes.features,
        *squares.features,
        *log_filters(x, y),
        *spectral_features(y),
        *block_features(x, y),
        *shifts.features,
        *levelled.features,
        *spectral_features(levelled.log_volatility),
    ]
    better = max(sizes, squares, key=lambda fit: fit.loglikelihood)
    return Features(np.array(features), better.hyperbolic_gain, shifts.gain)
