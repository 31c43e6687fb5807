"""Estimates of a day's variance from more than its close, in percent squared."""

from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats, Ints

# The mean square of the range of a Brownian motion of unit variance (Parkinson, 1980).
_MEAN_SQUARE_RANGE = 4 * np.log(2)
# The mean absolute value of a standard normal, squared.
_MEAN_ABSOLUTE_PRODUCT = 2 / np.pi


class DailyMeasures(NamedTuple):
    rv: Floats
    bipower: Floats
    downside: Floats


def true_range_variance(high: Floats, low: Floats, close: Floats, returns: Floats) -> Floats:
    """[100 (max(ln H, ln C') - min(ln L, ln C'))]^2 / (4 ln 2), for the previous close C'.

    C' comes from the bar's own close and its percent log return. So it is on the bar's basis,
    whatever splits and dividends the return is adjusted for.
    """
    top = np.maximum(100 * np.log(high / close), -returns)
    bottom = np.minimum(100 * np.log(low / close), -returns)
    return (top - bottom) ** 2 / _MEAN_SQUARE_RANGE


def realized(returns: Floats, days: Ints, count: int) -> DailyMeasures:
    """Sums over each of `count` days, from returns in order and the number of the day of each.

    A day with no return has NaN, and bipower variation needs two.
    """

    def daily_sum(terms: Floats, of_day: Ints) -> Floats:
        present = np.bincount(of_day, minlength=count) > 0
        return np.where(present, np.bincount(of_day, terms, minlength=count), np.nan)

    same_day = days[1:] == days[:-1]
    products = np.abs(returns[1:] * returns[:-1])[same_day]
    return DailyMeasures(
        rv=daily_sum(returns**2, days),
        bipower=daily_sum(products, days[1:][same_day]) / _MEAN_ABSOLUTE_PRODUCT,
        downside=daily_sum(np.minimum(returns, 0) ** 2, days),
    )
