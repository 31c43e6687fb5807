"""Long memory seen in the periodogram, and the fractional difference."""

import numpy as np

from longvol.arrays import Floats
from longvol.stats.outcome import Undefined, standardised

LOWEST_D, HIGHEST_D = -0.5, 2.5

# Qu's (2011) asymptotic critical values, by trimming and then by significance level.
QU_CRITICAL_VALUES = {
    0.02: {0.10: 1.118, 0.05: 1.252, 0.025: 1.374, 0.01: 1.517},
    0.05: {0.10: 1.022, 0.05: 1.155, 0.025: 1.277, 0.01: 1.426},
}


def default_bandwidth(nobs: int) -> int:
    """The number of Fourier frequencies to use."""
    return min(int(1 + nobs**0.7), (nobs - 1) // 2)


def whittle_scores(x: Floats, bandwidth: int) -> tuple[float, Floats]:
    """Robinson's local Whittle estimate of d, and each frequency's standardised score there."""
    from scipy.optimize import brentq

    periodogram = np.abs(np.fft.rfft(standardised(x))[1 : bandwidth + 1]) ** 2 / len(x)
    if periodogram.max() < 1e-16:
        raise Undefined("the values do not vary at low frequencies")
    log_frequency = np.log(np.arange(1, bandwidth + 1))
    log_frequency -= log_frequency.mean()

    def scores(d: float) -> Floats:
        whitened = periodogram * np.exp(2 * d * log_frequency)
        return log_frequency * (whitened / whitened.mean() - 1) / np.linalg.norm(log_frequency)

    # The objective is convex in d, so its minimum is the scores' one root, or a bound.
    if scores(LOWEST_D).sum() >= 0:
        d = LOWEST_D
    elif scores(HIGHEST_D).sum() <= 0:
        d = HIGHEST_D
    else:
        d = brentq(lambda d: scores(d).sum(), LOWEST_D, HIGHEST_D)
    return d, scores(d)


def qu_statistic(scores: Floats, trim: float) -> float:
    """The largest partial sum of the scores, leaving out the shortest `trim` of the sums."""
    first = max(int(trim * len(scores)), 1)
    return float(np.abs(np.cumsum(scores)[first - 1 :]).max())


def fractional_weights(d: float, lags: int) -> Floats:
    """pi_1 to pi_lags, where (1 - L)^d is 1 less the sum of pi_k L^k."""
    lag = np.arange(1, lags + 1)
    return -np.cumprod((lag - 1 - d) / lag, dtype=np.float64)


def fractional_difference(x: Floats, d: float) -> Floats:
    """(1 - L)^d x by FFT, with zeros before the sample."""
    weights = np.concatenate([[1.0], -fractional_weights(d, len(x) - 1)])
    size = 1 << (2 * len(x) - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(x, size) * np.fft.rfft(weights, size), size)[: len(x)]
