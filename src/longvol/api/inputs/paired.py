"""Checks for functions that take several series about the same days."""

from numbers import Real
from typing import Any

import pandas as pd

from longvol.api.inputs.series import as_series
from longvol.arrays import Floats
from longvol.errors import InputError


def as_paired(series: dict[str, Any]) -> tuple[list[Floats], pd.Index]:
    """Non-empty arrays of one length, and the index that the labelled ones must share."""
    arrays: list[Floats] = []
    labelled: dict[str, pd.Index] = {}
    for what, data in series.items():
        values, index, _ = as_series(data, what)
        if not len(values):
            raise InputError(f"The {what} are empty.")
        if arrays and len(values) != len(arrays[0]):
            raise InputError(
                f"There are {len(arrays[0]):,} {next(iter(series))} but {len(values):,} {what}. "
                "Pass one of each for every day."
            )
        arrays.append(values)
        if isinstance(data, pd.Series | pd.DataFrame):
            labelled[what] = index
    first, shared = next(iter(labelled.items()), ("", index))
    for what, index in labelled.items():
        if not index.equals(shared):
            raise InputError(
                f"The {first} and the {what} have different indexes. Align them, or pass plain "
                "arrays to pair them by position."
            )
    return arrays, shared


def as_columns(data: Any) -> dict[Any, Any] | None:
    """The named series of a table, mapping or 2-D array; None if data is a single series."""
    if isinstance(data, dict):
        columns = data
    elif hasattr(data, "columns"):
        if len(set(data.columns)) < len(data.columns):
            raise InputError("Some columns have the same name. Give each its own.")
        columns = {name: data[name] for name in data.columns}
    elif getattr(data, "ndim", 1) == 2 and 1 not in data.shape:
        columns = dict(enumerate(data.T))
    else:
        return None
    if not columns:
        raise InputError("The table has no columns.")
    return columns


def tail_probability(value: Any, name: str) -> float:
    """A probability strictly between 0 and 0.5."""
    if not isinstance(value, Real) or not 0 < float(value) < 0.5:
        raise InputError(
            f"{name} must be a tail probability between 0 and 0.5, such as 0.01 for 99% "
            f"confidence, not {value!r}."
        )
    return float(value)
