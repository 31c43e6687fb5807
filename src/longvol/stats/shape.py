"""The shape of a sample's distribution: moments, and tests against the normal and the uniform."""

import math

import numpy as np
from scipy import special

from longvol.arrays import Floats
from longvol.stats.outcome import Outcome, chi_squared, standardised

_APPROXIMATE_UP_TO = 0.1


def skewness(x: Floats) -> float:
    """The third standardised moment."""
    return float(np.mean(standardised(x, 3) ** 3))


def excess_kurtosis(x: Floats) -> float:
    """The fourth standardised moment less the normal's 3."""
    return float(np.mean(standardised(x, 4) ** 4)) - 3


def jarque_bera(x: Floats, note: str = "") -> Outcome:
    """The Jarque-Bera test of normality."""
    return chi_squared(len(x) * (excess_kurtosis(x) ** 2 / 24 + skewness(x) ** 2 / 6), 2, note)


def normal_scores(u: Floats) -> Floats:
    """The normal quantiles of probabilities, kept finite at 0 and 1."""
    return special.ndtri(np.clip(u, 1e-16, 1 - 1e-16))


def uniformity(u: Floats) -> Outcome:
    """The Kolmogorov-Smirnov test against the uniform, with Stephens's small-sample scaling."""
    n = len(u)
    above = np.arange(1, n + 1) / n - np.sort(u)
    distance = float(max(above.max(), 1 / n - above.min()))
    scaled = distance * (math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n))
    return Outcome(distance, float(special.kolmogorov(scaled)))


def normality(x: Floats) -> Outcome:
    """The Kolmogorov-Smirnov test against a normal with estimated mean and variance."""
    z = standardised(x, 5)
    distance = uniformity(special.ndtr(z / z.std(ddof=1))).statistic
    pvalue = _dallal_wilkinson(distance, len(z))
    if pvalue > _APPROXIMATE_UP_TO:
        # Importing its table takes as long as a dozen fits, and returns seldom need it.
        from statsmodels.stats.diagnostic import lilliefors

        pvalue = float(lilliefors(z, pvalmethod="approx")[1])
    return Outcome(distance, pvalue)


def _dallal_wilkinson(distance: float, n: int) -> float:
    """Their approximation to the upper tail of Lilliefors's distribution."""
    if n > 100:
        distance, n = distance * (n / 100) ** 0.49, 100
    u = distance * math.sqrt(n + 2.78019)
    return math.exp(-7.01256 * u**2 + 2.99587 * u - 0.122119 + 0.974598 / n**0.5 + 1.67997 / n)
