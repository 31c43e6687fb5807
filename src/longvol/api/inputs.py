"""Turn what users pass into checked arrays, keeping their labels."""

import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from longvol.arrays import Floats
from longvol.errors import InputError

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def as_series(data: Any, what: str = "returns") -> tuple[Floats, pd.Index, Hashable]:
    """A private, finite float64 copy of one series, with its index and name."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"The {what} are a file name. Read the file with read_returns(path).")
    if hasattr(data, "columns"):
        if len(data.columns) != 1:
            raise InputError(
                f"The {what} are a table with {len(data.columns)} columns, but one series is "
                "needed. Pick a column, as in table['close'], or use fit_many."
            )
        data = data[data.columns[0]]
    index = data.index.copy() if isinstance(data, pd.Series) else None
    values = _as_floats(data, what)
    if index is None:
        index = pd.RangeIndex(len(values))
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        kind = "missing (NaN)" if np.isnan(values[bad[0]]) else "infinite"
        raise InputError(
            f"The {what} have {bad.size} missing or infinite value(s); the first, at "
            f"{index[bad[0]]}, is {kind}. Remove them, for example with dropna()."
        )
    if (dates := as_dates(index)) is not None and not dates.is_monotonic_increasing:
        raise InputError(
            f"The dates of the {what} are missing or not in increasing order. Sort the prices "
            "with sort_index() before taking returns."
        )
    name = getattr(data, "name", None)
    return values, index, None if name == "" else name


def as_dates(index: pd.Index) -> pd.Index | None:
    """The labels as times, if that is what they are: date objects and ISO text count too."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    kind = index.inferred_type if len(index) else None
    if kind in ("date", "datetime") or (kind == "string" and _ISO_DATE.match(str(index[0]))):
        with suppress(ValueError):
            return pd.to_datetime(index, format="ISO8601", utc=True)
    return None


def _as_floats(data: Any, what: str) -> Floats:
    try:
        raw = data.to_numpy() if hasattr(data, "to_numpy") else np.asanyarray(data)
        if raw.dtype.kind in "cmMb":
            raise TypeError(f"they are of type {raw.dtype}")
        if raw.dtype == object:
            raw = np.where(pd.isna(raw), np.nan, raw)
        values = np.array(np.ma.filled(raw.astype(np.float64), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be real numbers, but {error}.") from None
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if not values.ndim:
        raise InputError(f"The {what} must be a series, an array or a list, not {data!r}.")
    if values.ndim != 1:
        raise InputError(
            f"The {what} have shape {values.shape}, but one series is needed. Pass a single "
            "column or a list, or use fit_many."
        )
    return values
