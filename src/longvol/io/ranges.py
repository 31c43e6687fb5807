"""The true range of bars that may be faulty, and whether enough of it is left to use."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from longvol.arrays import Bools, Floats
from longvol.errors import InputError
from longvol.io.reader.account import label, outsized
from longvol.io.reader.messages import counted
from longvol.stats.measures import true_range_variance
from longvol.text import some

# Vendors keep prices in single precision, so a close may pass its high by this share.
ROUNDING = 1e-6
# More faulty bars than this share and this number are not misprints: the columns do not match.
_COMMON_SHARE, _FEW = 0.1, 5
# One flat bar may be a market locked at its limit. This many in a row are copies of the close.
_FLAT_RUN = 5
# On real bars the range passes the close-to-close move on most days.
_COPIED_SHARE = 0.9


class Bars(NamedTuple):
    high: Floats
    low: Floats
    close: Floats

    def faults(self) -> Bools:
        """A high below the low, a close outside them, or a negative price. Zero is missing."""
        high, low, close = self
        present = (high != 0) & (low != 0) & ~np.isnan(high + low + close)
        ordered = (low <= close * (1 + ROUNDING)) & (close <= high * (1 + ROUNDING))
        return (present & ~(ordered & (low > 0))) | np.isinf(high) | np.isinf(low)


def checked_range(
    bars: Bars, returns: Floats, index: pd.Index, where: Callable[[int], str]
) -> pd.Series:
    """A value for each bar, with `notes` and `warnings` in `.attrs`. `where` names a bar."""
    with np.errstate(all="ignore"):
        faulty = bars.faults()
        values = true_range_variance(*bars, returns)
        moves_alone = true_range_variance(bars.close, bars.close, bars.close, returns)
    values[faulty | ~(bars.low > 0) | ~(bars.high > 0)] = np.nan
    given, faults = np.count_nonzero(faulty | np.isfinite(values)), np.flatnonzero(faulty)
    if not given:
        raise no_range("the highs or lows are empty")
    if len(faults) == given or len(faults) > max(_FEW, _COMMON_SHARE * given):
        raise no_range(
            f"in {len(faults):,} of {counted(int(given), 'bar')} the high is below the low or the "
            f"close is outside them, first at {where(int(faults[0]))}. They may be swapped, or "
            "adjusted otherwise than the close"
        )
    flat = bars.high == bars.low
    mere = np.count_nonzero(np.isclose(values, moves_alone, rtol=1e-3, atol=0))
    if flat.all() or mere > max(_FEW, _COPIED_SHARE * given):
        raise no_range("the highs and lows merely copy the close")
    copies = _long_runs(flat)
    values[copies | (values == 0)] = np.nan
    known = np.isfinite(values)
    if known.sum() < len(values) / 2 and len(values) - known.sum() > _FEW:
        first = int(known.argmax())
        late = known[first:].mean() > 0.5
        raise no_range(
            f"in {np.sum(~known):,} of {counted(len(values), 'bar')} the high and low are missing "
            "or merely copy the close"
            + (f". Begin the sample at {label(index, first)}, where they start" if late else "")
        )
    warnings = []
    if faults.size:
        warnings.append(
            f"The high is below the low, the close is outside them, or one is not a price, at "
            f"{some(faults, where)}: no measure there."
        )
    if copies.any():
        warnings.append(
            f"The high and low merely copy the close in {counted(int(copies.sum()), 'bar')}, "
            f"first at {where(int(copies.argmax()))}: no measure there."
        )
    with np.errstate(all="ignore"):
        spans = np.where(known, 100 * np.log(bars.high / bars.low), 0)
    if spikes := [place for place in outsized(spans) if spans[place] > 3 * abs(returns[place])]:
        warnings.append(
            f"The high or low is far from the close at {some(spikes, where)}. It is kept, as it "
            "may be real, but check for a misprint."
        )
    return measure_series(values, index, "range", warnings)


def measure_series(values: Floats, index: pd.Index, name: str, warnings: list[str]) -> pd.Series:
    series = pd.Series(values, index=index, name=name)
    missing = int(np.isnan(values).sum())
    notes = [f"There is no measure for {missing:,} of {counted(len(values), 'row')}."]
    series.attrs = {"missing": missing, "notes": notes if missing else [], "warnings": warnings}
    return series


def no_range(reason: str) -> InputError:
    return InputError(f"There is no usable range: {reason}.")


def _long_runs(flags: Bools) -> Bools:
    runs = np.cumsum(~flags)
    return flags & (np.bincount(runs, flags)[runs] >= _FLAT_RUN)
