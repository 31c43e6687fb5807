"""Days on which a filter's volatility has lost touch with the returns before them."""

import numpy as np
import pandas as pd

from longvol.arrays import Floats
from longvol.models.spec import Spec
from longvol.text import number, spans

# On 25 daily stocks, indices and currencies, sound GJR-GARCH and EGARCH filters stay within 2.5.
_FACTOR = 3.0
_WEEK, _MONTH, _YEAR = 5, 22, 250
LOOK_BACK = _YEAR
_SD_PER_MEAN_SIZE = np.sqrt(np.pi / 2)


def stray_ratios(resid: Floats, variance: Floats) -> Floats:
    """Each volatility over the size of the residuals before it, where that is absurd; else NaN.

    `variance` has one more day than `resid`. To be too low, a volatility must be so against both
    the last week and the last month, by mean sizes, which one jump sways little. To be too high it
    must be so against the last year too, which a halt sways little. The first month is not judged.
    """
    sizes, volatility = np.abs(resid), np.sqrt(variance)
    low = _SD_PER_MEAN_SIZE * np.minimum(_trailing(sizes, _WEEK), _trailing(sizes, _MONTH))
    high = np.sqrt(np.max([_trailing(sizes**2, days) for days in (_WEEK, _MONTH, _YEAR)], axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        under, over = volatility / low, volatility / high
    ratios = np.where(under < 1 / _FACTOR, under, np.where(over > _FACTOR, over, np.nan))
    ratios[:_MONTH] = np.nan
    return ratios


def runaway_notes(spec: Spec, ratios: Floats, index: pd.Index) -> list[str]:
    """One note if any day strays. A ratio past the end of `index` is the next forecast's."""
    days = np.flatnonzero(~np.isnan(ratios))
    if not len(days):
        return []
    stretches = spans(days, index, gap=_MONTH, beyond="the next forecast")
    extremes = dict.fromkeys(
        number(float(ratio), 2) for ratio in (np.nanmin(ratios), np.nanmax(ratios))
    )
    spiral = spec.variance.has("runs away")
    remedy = (
        "invertible=True, or " if spec.variance.has("invertible") and not spec.invertible else ""
    )
    return [
        f"The filter {'ran away' if spiral else 'lost touch with the returns'} on {len(days):,} "
        f"day(s) ({stretches}): its volatility was "
        f"{' to '.join(extremes)} times the size of recent returns. Do not rely on it there. Use "
        f"{remedy}ENSEMBLE, which leaves out such a model."
    ]


def _trailing(values: Floats, days: int) -> Floats:
    """At t, the mean of the last values before t, up to and past the end."""
    sums = np.convolve(values, np.ones(days))[: len(values)]
    return np.append(0.0, sums / np.minimum(np.arange(1, len(values) + 1), days))
