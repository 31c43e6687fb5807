"""Check a measure of each day's variance, and align it with the returns."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.fitting.data import EXTREME
from longvol.text import label


def as_measure(measure: Any, index: pd.Index, *, by_label: bool) -> Floats | None:
    """NaN on a day without one. If `by_label`, a Series is aligned; all else goes by position."""
    if measure is None:
        return None
    if isinstance(measure, str | bytes) or hasattr(measure, "__fspath__"):
        raise InputError(
            f"measure must be a series of numbers, not {measure!r}. read_measure(path) reads a "
            "file's range, and read_measure(path, measure='rv5') one of its columns."
        )
    if hasattr(measure, "columns"):
        if len(measure.columns) != 1:
            raise InputError(
                f"measure is a table with {len(measure.columns)} columns. Pick one, or use "
                "true_range(high, low, close)."
            )
        measure = measure[measure.columns[0]]
    try:
        given = pd.Series(measure if isinstance(measure, pd.Series) else np.atleast_1d(measure))
        if given.dtype.kind in "bmMc":
            raise TypeError
        values = given.to_numpy(np.float64, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise InputError("measure must be one series of numbers, one for each return.") from None
    labels = given.index
    if by_label and isinstance(measure, pd.Series):
        values, labels = _aligned(pd.Series(values, given.index), index), index
    elif len(values) != len(index):
        raise InputError(
            f"measure has {len(values):,} values, but there are {len(index):,} returns. Give one "
            "for each (the first price has no return), or give both as Series with dates."
        )
    if len(bad := np.flatnonzero((values < 0) | (values > EXTREME**2))):
        fix = "A variance is never negative: if this is its logarithm, pass np.exp(measure)"
        raise InputError(
            f"measure is {values[bad[0]]:.4g} at {label(labels[bad[0]])} ({len(bad):,} such in "
            f"all). {fix if values[bad[0]] < 0 else 'Correct it'}; NaN marks a day without one."
        )
    return np.where(values > 0, values, np.nan)


def _as_stamps(index: pd.Index) -> pd.Index:
    """Days as periods, as date objects or as text such as 2024-01-31 are the same days."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("date", "datetime", "string"):
        with suppress(ValueError):
            return pd.to_datetime(index, format="ISO8601")
    return index


def _aligned(measure: pd.Series, index: pd.Index) -> Floats:
    if measure.index.dtype != index.dtype:
        measure, index = measure.set_axis(_as_stamps(measure.index)), _as_stamps(index)
    if measure.index.equals(index):
        return measure.to_numpy()
    if measure.index.has_duplicates:
        repeated = measure.index[measure.index.duplicated()][0]
        raise InputError(f"measure has more than one value for {label(repeated)}. Keep one.")
    try:
        places = measure.index.get_indexer(index)
    except (TypeError, ValueError):
        places = np.full(len(index), -1)
    if len(index) and (places < 0).all():
        span = (
            f"from {label(measure.index[0])} to {label(measure.index[-1])}" if len(measure) else ""
        )
        raise InputError(
            f"measure shares no dates with the returns: they run from {label(index[0])} to "
            f"{label(index[-1])}, and it {'runs ' + span if span else 'is empty'}. Give both the "
            "same kind of index, with or without a time zone."
        )
    return np.append(measure.to_numpy(), np.nan)[places]
