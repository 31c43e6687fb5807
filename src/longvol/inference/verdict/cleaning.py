"""Returns freed of what the verdict must ignore: units, halts, a mean, autocorrelation, outliers."""

import numpy as np

from longvol.arrays import Floats
from longvol.kernels.compiler import kernel

# Rounded prices often stand still for a day or two, but seldom for a week.
SHORTEST_HALT = 5
_NEIGHBOURHOOD = 1 - 1 / 20
# In geometric means of the neighbours' sizes; about eight standard deviations.
_LARGEST_SIZE = 12.0
# As a share of the median size. It keeps the logarithm of a zero return finite.
_OFFSET = 0.15


def without_halts(returns: Floats) -> Floats:
    """Drop each run of `SHORTEST_HALT` or more equal returns."""
    starts = np.flatnonzero(np.concatenate([[True], np.diff(returns) != 0]))
    lengths = np.diff(starts, append=len(returns))
    return returns[np.repeat(lengths < SHORTEST_HALT, lengths)]


def standardised(returns: Floats) -> Floats:
    """Residuals of a robust AR(1), clipped beside their neighbours, with a typical size of 1."""
    x = returns - np.median(returns)
    x = x / np.median(np.abs(x[x != 0]))
    logs = np.log(np.abs(x) + _OFFSET)
    before = moving_average(logs, _NEIGHBOURHOOD, logs[:20].mean())
    after = moving_average(logs[::-1].copy(), _NEIGHBOURHOOD, logs[-20:].mean())[::-1]
    size = np.exp((before + after) / 2)
    x = np.clip(x, -_LARGEST_SIZE * size, _LARGEST_SIZE * size)
    x -= np.average(x, weights=size**-2)
    z = x / size
    x[1:] -= (z[1:] @ z[:-1]) / (z @ z) * x[:-1]
    return x / np.exp(logs.mean())


@kernel
def moving_average(x: Floats, decay: float, start: float) -> Floats:
    """The exponentially weighted mean of the values before each time."""
    averages = np.empty(len(x))
    for t in range(len(x)):
        averages[t] = start
        start = decay * start + (1 - decay) * x[t]
    return averages
