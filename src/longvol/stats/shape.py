"""The shape of a sample's distribution: moments, and tests against the normal and the uniform."""

import math

import numpy as np
from scipy import special

from longvol.arrays import Floats
from longvol.stats.outcome import Outcome, chi_squared, standardised


def skewness(x: Floats) -> float:
    """The third standardised moment."""
    return float(np.mean(standardised(x, 3) ** 3))


def excess_kurtosis(x: Floats) -> float:
    """The fourth standardised moment less the normal's 3."""
    return float(np.mean(standardised(x, 4) ** 4)) - 3


def jarque_bera(x: Floats, note: str = "") -> Outcome:
    """The Jarque-Bera test of normality."""
    return chi_squared(len(x) * (excess_kurtosis(x) ** 2 / 24 + skewness(x) ** 2 / 6), 2, note)


def uniformity(u: Floats) -> Outcome:
    """The Kolmogorov-Smirnov test against the uniform, with Stephens's small-sample scaling."""
    n = len(u)
    above = np.arange(1, n + 1) / n - np.sort(u)
    distance = float(max(above.max(), 1 / n - above.min()))
    scaled = distance * (math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n))
    return Outcome(distance, float(special.kolmogorov(scaled)))


def normality(x: Floats) -> Outcome:
    """The Kolmogorov-Smirnov test against a normal with estimated mean and variance."""
    from statsmodels.stats.diagnostic import lilliefors

    distance, pvalue = lilliefors(standardised(x, 5), pvalmethod="approx")
    return Outcome(float(distance), float(pvalue))
