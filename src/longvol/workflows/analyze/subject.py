"""What is known of a series before any fit: its name, pace, unit and flaws."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from longvol.errors import InputError
from longvol.inference.estimate.measure_notes import misread_measure
from longvol.inference.fitting.data import Data
from longvol.inference.fitting.stages import prepare, returns_notes
from longvol.io.examples import example_returns
from longvol.models.spec import Spec
from longvol.stats.calendar import DAY, HOUR, bar_length
from longvol.text import label, number

_SHORT = 1000
# The shortest and longest usual interval in days, with the adjective and the noun.
_PACES = (
    (0.9, 1.1, "daily", "day"),
    (6, 8, "weekly", "week"),
    (27, 32, "monthly", "month"),
    (88, 93, "quarterly", "quarter"),
)


@dataclass(frozen=True)
class Subject:
    name: str
    span: str
    last: str
    """How to refer to the last return."""
    unit: str
    """A per cent sign if the returns are known to be in per cent; else empty."""
    step: str
    """What one return covers, such as "day"."""
    per_year: float | None

    def amount(self, value: float) -> str:
        """A return or a volatility, with its unit."""
        return number(value, 3) + self.unit


def subject_of(returns: pd.Series, account: dict[Any, Any]) -> Subject:
    """`account` is what the reader said of its file, if the returns came from one."""
    index = returns.index
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    pace, step, per_year = "", "period", None
    if isinstance(stamps, pd.DatetimeIndex):
        pace, step = _pace(bar_length(stamps))
        if step in ("day", "week", "month", "quarter"):
            per_year = (len(stamps) - 1) / ((stamps[-1] - stamps[0]).days / 365.25)
    kind = f"returns of {pace} bars" if pace[:1].isdigit() else f"{pace} returns".strip()
    span = f"{len(returns):,} {kind}"
    last = "the last return"
    if index.dtype.kind not in "iu":
        last = moment(index[-1])
        span += f", {moment(index[0])} to {last}"
    name = "Returns" if returns.name is None else str(returns.name)
    chosen = [str(value) for values in account.get("where", {}).values() for value in values]
    name = " ".join([*chosen, name])
    if account.get("file"):
        name = f"{PurePath(account['file']).name}: {name}"
    return Subject(name, span, last, "%" if _in_per_cent(returns, account) else "", step, per_year)


def moment(value: Any) -> str:
    """An index label, without seconds that are zero."""
    if isinstance(value, pd.Timestamp) and value != value.normalize() and value.second == 0:
        return value.strftime("%Y-%m-%d %H:%M %Z").strip()
    return f"observation {value:,}" if isinstance(value, int | np.integer) else label(value)


def data_warnings(data: Data, account: dict[Any, Any], spec: Spec) -> tuple[str, ...]:
    """`spec` is any plain model with the analysis's rule for zeros."""
    ready = prepare(replace(spec, seasonal=False), replace(data, measure=None))
    found = [*account.get("warnings", ()), *ready.notes, *returns_notes(ready.spec, ready.data)]
    traded = ready.data.traded
    if rule := ready.stages.zero_rule:
        found += rule.halt_notes(~traded, data.index)
    if data.measure is not None:
        found += misread_measure(data.returns[traded], data.measure[traded])
    if len(data) < _SHORT:
        found.append(
            f"With only {len(data):,} returns, every answer here is rough. Telling long memory "
            "from regimes takes a few thousand."
        )
    return tuple(found)


def _pace(seconds: int) -> tuple[str, str]:
    for shortest, longest, adjective, noun in _PACES:
        if shortest <= seconds / DAY <= longest:
            return adjective, noun
    if not 0 < seconds <= DAY // 2:
        return "", "period"
    size, noun = next(
        p for p in ((HOUR, "hour"), (60, "minute"), (1, "second")) if not seconds % p[0]
    )
    return "hourly" if seconds == HOUR else f"{seconds // size}-{noun}", "bar"


def _in_per_cent(returns: pd.Series, account: dict[Any, Any]) -> bool:
    """Names and attrs survive arithmetic, so the values themselves must agree."""
    if account.get("kind") == "prices":
        whole = 100 * math.log(account["last_value"] / account["first_value"])
        return math.isclose(returns.sum(), whole, rel_tol=1e-6, abs_tol=1e-6)
    try:
        example = example_returns(re.sub(r"\W", "", str(returns.name)))
    except InputError:
        return False
    return bool(np.isin(returns, example).all())
