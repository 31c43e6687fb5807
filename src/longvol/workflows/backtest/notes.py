"""What a reader of a backtest should know beyond its scores."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from longvol.arrays import Bools, Floats
from longvol.inference.fitting.data import Data
from longvol.models.spec import Spec
from longvol.text import label, spans
from longvol.workflows.backtest.plan import Window
from longvol.workflows.backtest.windows import Stretch, Walk

REFERENCE = "GJR-GARCH"
MONTH = 22
# Sound models seldom differ by a factor of two in volatility, even in a crash.
ABSURD = 4.0
_MOST_ALERTS = 3


def plan_note(index: pd.Index, windows: list[Window], length: int | None, horizon: int) -> str:
    first = windows[0]
    days = f"{len(index) - first.start:,} day(s) from {label(index[first.start])}"
    if len(windows) == 1:
        fits = f"one fit to the {first.start - first.first:,} returns before them"
    else:
        sample = "all earlier" if length is None else f"the latest {length:,}"
        fits = f"a fit to {sample} returns every {first.stop - first.start:,} day(s)"
    what = "forecast one step ahead" if horizon == 1 else f"the first of a {horizon:,}-day sum"
    return f"{days} to {label(index[-1])}, each {what}, with {fits}."


def halts(index: pd.Index, halted: Bools) -> Iterator[str]:
    if halted.any():
        yield (
            f"{halted.sum():,} day(s) of a trading halt ({spans(np.flatnonzero(halted), index)}) "
            "are not scored, nor is a sum that includes one: no VaR can be breached on them. "
            "zeros='keep' scores them."
        )


def left_out(index: pd.Index, walked: Mapping[str, list[Stretch]]) -> Iterator[str]:
    """Of each regressor that some windows could not use."""
    windows = {one.window: one.left_out for stretches in walked.values() for one in stretches}
    for name, count in Counter(name for names in windows.values() for name in names).items():
        last = max(window.stop for window, names in windows.items() if name in names)
        yield (
            f"{name} did not vary in {count:,} window(s), so it was left out of their forecasts, "
            f"the last of which starts on {label(index[last - 1])}."
        )


def about_sums(
    walk: Walk, horizon: int, daily: Mapping[str, pd.DataFrame], sums: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    yield (
        f"The sums overlap. The tests of VaR and ES, and the sign test, use one day in "
        f"{horizon:,}; the last {horizon - 1:,} sum(s) are not complete, and are not scored."
    )
    data = walk.data
    if walk.wanted.position.unit:
        yield "Returns are compounded over the days. Variances are scored as sums of daily ones."
    if data.x_lag:
        yield "Over each sum, the regressors stay at their last known values."
    elif data.mean_x.names or data.variance_x.names:
        yield (
            f"The regressors are taken to be known {horizon:,} days ahead, as a calendar's dummies "
            "are. If they are not, these forecasts have seen their future: use x_lag=1."
        )
    for name, days in sums.items():
        if "variance" in days:
            lost = days["variance"].isna() & daily[name]["variance"].notna()
            if lost.any():
                yield (
                    f"{name} has no {horizon:,}-day forecast on {lost.sum():,} day(s), the first "
                    f"{label(lost.idxmax())}, because its variance explodes within the sum."
                )


def absurd_volatility(
    data: Data,
    specs: Mapping[str, Spec],
    daily: Mapping[str, pd.DataFrame],
    reference: Callable[[bool], Floats],
) -> Iterator[str]:
    """Each stretch far from both the last month's volatility and a plain model's forecast.

    `reference` gives that model's variances, with or without a time-of-day factor. It is called
    only if they are needed.
    """
    recent = pd.Series(data.returns**2).rolling(MONTH, min_periods=1).mean().shift().to_numpy()
    for name, days in daily.items():
        if "variance" not in days:
            continue
        variance = days["variance"].to_numpy()
        realised = recent[len(recent) - len(days) :]
        if not np.any((variance > ABSURD**2 * realised) | (ABSURD**2 * variance < realised)):
            continue
        plain = reference(specs[name].seasonal)
        sides = {
            f"over {ABSURD:g} times": variance > ABSURD**2 * np.fmax(realised, plain),
            f"under 1/{ABSURD:g} of": ABSURD**2 * variance < np.fmin(realised, plain),
        }
        for side, absurd in sides.items():
            if absurd.any():
                when = spans(np.flatnonzero(absurd), days.index)
                yield (
                    f"{name} forecast an absurd volatility on {absurd.sum():,} day(s), {side} both "
                    f"{REFERENCE}'s and the last month's: {when}."
                )


def alerts(walked: Mapping[str, list[Stretch]]) -> Iterator[str]:
    """What each model's own windows say of its filter."""
    for name, stretches in walked.items():
        said = list(dict.fromkeys(alert for one in stretches for alert in one.alerts))
        yield from (f"{name}: {alert}" for alert in said[:_MOST_ALERTS])
        if len(said) > _MOST_ALERTS:
            yield f"{name} has {len(said) - _MOST_ALERTS:,} more such note(s), on later days."
