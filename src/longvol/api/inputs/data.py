"""Returns and regressors, checked and aligned: what a model is fitted to or carried over."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.inputs.series import as_series
from longvol.arrays import Floats, Ints
from longvol.checks import whole_number
from longvol.errors import InputError
from longvol.inference.estimate.selection import OBSERVATIONS_PER_PARAMETER
from longvol.inference.likelihood.sample import Sample
from longvol.text import label

MAX_REGRESSORS = 32
_FEWEST = 30
_EXTREME = 1e50


@dataclass(frozen=True)
class Regressors:
    names: tuple[str, ...]
    values: Floats
    """A row per regressor; column t explains return t."""

    def arranged(self, names: tuple[str, ...], what: str) -> "Regressors":
        """In the order of a model's names. Columns without names are taken as they come."""
        unnamed = self.names == tuple(f"x{i + 1}" for i in range(len(names)))
        if unnamed or self.names == names:
            return Regressors(names, self.values)
        if not names:
            raise InputError(f"The model was fitted without {what}. Leave it out.")
        if not set(names) <= set(self.names):
            raise InputError(f"The model needs {what} with the column(s) {', '.join(names)}.")
        return Regressors(names, self.values[[self.names.index(name) for name in names]])


@dataclass(frozen=True)
class Data:
    returns: Floats
    index: pd.Index
    name: Hashable
    mean_x: Regressors
    variance_x: Regressors
    x_lag: int = 0
    factors: Floats | None = None
    """The time-of-day factor of each return's variance."""
    labels: Ints | None = None

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def scales(self) -> Floats:
        return np.ones(len(self)) if self.factors is None else np.sqrt(self.factors)

    def sample(self) -> Sample:
        """What the filter sees: the time-of-day factor is divided out."""
        if self.factors is None:
            return Sample(self.returns, self.mean_x.values, self.variance_x.values, self.labels)
        scales = self.scales
        mean_x = self.mean_x.values / scales
        return Sample(self.returns / scales, mean_x, self.variance_x.values, self.labels)

    def adjusted(self) -> "Data":
        """The returns alone, without the time-of-day factor: what a first stage is fitted to."""
        none = as_regressors(None, "", self.index)
        return Data(self.returns / self.scales, self.index, self.name, none, none)

    def rows(self, start: int, stop: int) -> "Data":
        cut = slice(start, stop)
        return replace(
            self,
            returns=self.returns[cut],
            index=self.index[cut],
            mean_x=replace(self.mean_x, values=self.mean_x.values[:, cut]),
            variance_x=replace(self.variance_x, values=self.variance_x.values[:, cut]),
            factors=None if self.factors is None else self.factors[cut],
            labels=None if self.labels is None else self.labels[cut],
        )


def as_data(
    returns: Any,
    mean_x: Any = None,
    variance_x: Any = None,
    x_lag: int = 0,
    before: pd.Index | None = None,
) -> Data:
    """`before` ends with the label of the return that precedes these."""
    values, index, name = as_series(returns)
    if len(values) and np.abs(values).max() > _EXTREME:
        raise InputError(f"A return of {np.abs(values).max():.3g} cannot be real. Correct it.")
    x_lag = whole_number(x_lag, "x_lag", 0, 1)
    if x_lag and mean_x is None and variance_x is None:
        raise InputError("x_lag has no effect without mean_x or variance_x. Leave it out.")
    labelled = isinstance(returns, pd.Series | pd.DataFrame)
    tables = [
        as_regressors(x, what, index, x_lag, before, by_label=labelled)
        for what, x in (("mean_x", mean_x), ("variance_x", variance_x))
    ]
    return Data(values, index, name, tables[0], tables[1], x_lag)


def as_regressors(
    x: Any,
    what: str,
    index: pd.Index,
    lag: int = 0,
    before: pd.Index | None = None,
    *,
    by_label: bool = False,
) -> Regressors:
    """If `by_label`, pandas objects are aligned, in a dict too. All else goes by position."""
    if x is None:
        return Regressors((), np.empty((0, len(index))))
    table, columns = as_table(x, what), x.values() if isinstance(x, dict) else [x]
    if by_label and any(isinstance(column, pd.Series | pd.DataFrame) for column in columns):
        table = _aligned(table, what, index, lag, before)
        dates = table.index
    elif len(table) == len(index) + lag:
        table, dates = table.iloc[: len(index)], index
    else:
        raise InputError(
            f"{what} has {len(table):,} rows, but {len(index) + lag:,} are needed: one for each "
            f"return{', and one before the first' * lag}."
        )
    values = np.array(table.to_numpy(np.float64).T, order="C")
    bad = np.argwhere(~(np.abs(values.T) < _EXTREME))
    if len(bad):
        raise InputError(
            f"{what} has no usable value of {table.columns[bad[0, 1]]!r} at "
            f"{label(dates[bad[0, 0]])} ({len(bad):,} missing in all). Fill the gaps, or drop "
            "those returns."
        )
    return Regressors(tuple(table.columns), values)


def require_returns(data: Data) -> None:
    """Refuse what is plainly not a series of returns."""
    values = data.returns
    if not len(values):
        raise InputError("There are no returns. Pass at least one.")
    positive = len(values) >= _FEWEST and np.mean(values > 0) > 0.99
    if positive and not data.mean_x.names and np.var(np.diff(values)) < 0.8 * np.var(values):
        raise InputError(
            "These look like prices, not returns: they are positive and each is close to the "
            "last. Pass 100 * np.log(prices).diff().dropna(), or use read_returns."
        )


def require_estimable(data: Data, parameters: int) -> None:
    needed = max(_FEWEST, OBSERVATIONS_PER_PARAMETER * parameters)
    if len(data) < needed:
        raise InputError(
            f"There are too few observations: {len(data):,}, where this model's {parameters} "
            f"parameters need at least {needed:,}. Use a longer sample or a simpler model."
        )
    spread, largest = float(np.std(data.returns)), np.abs(data.returns).max()
    if 0 < largest < 1 / _EXTREME:
        raise InputError(f"The returns are too small, at most {largest:.3g}. Use per cent.")
    if spread <= 1e-12 * largest or spread < 1 / _EXTREME:
        raise InputError(
            f"The returns are constant (all are {data.returns[0]:g}), so there is no volatility "
            "to model. Check the column and the span."
        )


def as_table(x: Any, what: str) -> pd.DataFrame:
    """Regressors as float columns with names; those without are x1, x2 and so on."""
    try:
        if isinstance(x, pd.Series):
            x = x.to_frame("x1" if x.name is None else x.name)
        elif hasattr(x, "columns") and not isinstance(x, pd.DataFrame):
            x = pd.DataFrame({name: np.asarray(x[name]) for name in x.columns})
        elif isinstance(x, dict):
            x = pd.DataFrame(x)
        elif not isinstance(x, pd.DataFrame):
            x = pd.DataFrame(np.atleast_1d(x)).rename(columns=lambda i: f"x{i + 1}")
        table = x.astype("float64").rename(columns=str)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a series or a table of numbers, but {error}.") from None
    if table.empty or table.shape[1] > MAX_REGRESSORS or table.columns.has_duplicates:
        raise InputError(
            f"{what} must have rows, and 1 to {MAX_REGRESSORS} columns with different names."
        )
    return table


def _aligned(
    table: pd.DataFrame, what: str, index: pd.Index, lag: int, before: pd.Index | None
) -> pd.DataFrame:
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()][0]
        raise InputError(f"{what} has more than one row for {label(repeated)}. Keep one.")
    try:
        if lag and len(index):
            earlier = (
                table.index[table.index < index[0]].sort_values() if before is None else before
            )
            if not len(earlier):
                raise InputError(
                    f"With x_lag=1 the first return, at {label(index[0])}, needs an earlier row of "
                    f"{what}. Add one, or start the returns one later."
                )
            index = earlier[-1:].append(index[:-1])
        if len(index) > 1 and not index.isin(table.index).any():
            raise InputError(
                f"{what} has no row for any of the returns: its index runs from "
                f"{label(table.index[0])}, theirs from {label(index[0])}. Give both the same "
                "kind of index, with or without a time zone."
            )
        return table.reindex(index)
    except TypeError:
        raise InputError(
            f"The index of {what} cannot be compared with that of the returns. Give both the same "
            "kind of dates, with or without a time zone."
        ) from None
