"""What happened over the days that each forecast covers."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.forecast.position import LONG, Position


def sums_ahead(values: Floats, horizon: int, position: Position = LONG) -> Floats:
    """Of each day and those after it, compounded if need be; NaN where the days run out."""
    padded = np.concatenate([values, np.full(horizon - 1, np.nan)])
    days = sliding_window_view(padded, horizon)
    return position.total(days.T) if position.unit and horizon > 1 else days.sum(axis=1)


def as_realized(realized: Any, index: pd.Index, days: int) -> Floats:
    """A value or NaN for each of the last `days` of the returns, which have this index."""
    if isinstance(realized, pd.DataFrame) and realized.shape[1] == 1:
        realized = realized.iloc[:, 0]
    if isinstance(realized, pd.Series) and not realized.index.equals(index):
        if realized.index.has_duplicates:
            raise InputError("realized has repeated labels. Pass one value for each day.")
        realized = realized.reindex(index[-days:])
    try:
        values = np.asarray(realized, np.float64)
    except (TypeError, ValueError):
        raise InputError("realized must be a series of each day's realised variance.") from None
    if values.shape not in ((days,), (len(index),)):
        raise InputError(
            f"realized must have a value for each of the {len(index):,} returns or of the {days:,} "
            f"days forecast, but its shape is {values.shape}. Pass a Series to align it by label."
        )
    if np.isnan(values[-days:]).all():
        raise InputError("realized has no value on any day forecast. Give it the returns' index.")
    return values[-days:]
