"""Forecast each day from the returns before it, refitting as time goes on."""

import math
import numbers
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.inputs.data import as_data
from longvol.api.internal import spec_of
from longvol.api.model import Model
from longvol.api.results.forecasting import LEVELS, VAR_METHODS, as_levels
from longvol.checks import one_of, real_number, whole_number
from longvol.errors import InputError
from longvol.inference.fitting.data import Data, require_estimable, require_returns
from longvol.inference.fitting.fitted import Fitted
from longvol.inference.fitting.stages import with_regressors
from longvol.models.layout import layout_of
from longvol.models.spec import Spec
from longvol.parts.intercepts import States
from longvol.text import label
from longvol.workflows.attempts import regressors_in
from longvol.workflows.backtest_result import Backtest
from longvol.workflows.backtest_windows import Stretch, Walk, Window
from longvol.workflows.compiling import warm_up
from longvol.workflows.lineup import Models, line_up
from longvol.workflows.parallel import Workers

DEFAULT_MODELS = ("GARCH", "FIGARCH", "FIEGARCH")
# Warm starts are chained within a block, which opens with a full search.
_BLOCK_DAYS = 250
_BLOCK_REFITS = 125
# Choosing an intercept's size searches in every window, so long blocks would gain nothing.
_BLOCK_SELECTIONS = 5


def backtest(
    returns: Any,
    models: Models = DEFAULT_MODELS,
    *,
    start: Any = None,
    refit_every: int | None = 20,
    window: int | None = None,
    levels: float | Sequence[float] = LEVELS,
    var_method: str = "quantile",
    jobs: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each day's return from those before it, and score the forecasts.

    Everything that a model learns is learnt again inside each window: its parameters, the size of
    its intercept, its first stage and its seasonal factors. A window whose fit fails keeps the last
    parameters, and is listed.

    Parameters
    ----------
    returns
        A pandas or polars Series, an array or a list.
    models
        Names or `Model` objects, or a dict of them by label. By default GARCH, FIGARCH and
        FIEGARCH. Two-stage models use predicted states.
    start
        The position of the first return to forecast, or its date. By default the last quarter of
        the sample is forecast.
    refit_every
        The number of days between refits, or None to fit once.
    window
        Estimate on this many of the latest returns. By default the window expands.
    levels, var_method
        As for `Fit.forecast`.
    jobs, client, scheduler
        The most cores to use (by default all), or a Dask client, or a Dask scheduler's address.
        They do not change the result.
    progress
        Show a progress bar, if stderr is a terminal.
    **options
        Those of `model`, such as ``dist``, which go to the named models that use them; and
        ``mean_x``, ``variance_x``, ``x_lag`` and ``effort``, as for `Model.fit`.

    Returns
    -------
    Backtest
    """
    with Workers(jobs=jobs, client=client, scheduler=scheduler, progress=progress) as workers:
        return backtest_on(
            workers,
            returns,
            models,
            start=start,
            refit_every=refit_every,
            window=window,
            levels=levels,
            var_method=var_method,
            **options,
        )


def backtest_on(
    workers: Workers,
    returns: Any,
    models: Models,
    *,
    start: Any = None,
    refit_every: int | None = 20,
    window: int | None = None,
    levels: Any = LEVELS,
    var_method: str = "quantile",
    effort: float = 1.0,
    **options: Any,
) -> Backtest:
    """`backtest`, on workers that are already open."""
    data = as_data(returns, **regressors_in(options))
    require_returns(data)
    scaled = one_of(var_method, "var_method", VAR_METHODS) == "scaled"
    walk = Walk(data, as_levels(levels), scaled, real_number(effort, "effort", 0, 100))
    if str(options.get("states")).strip().lower() == "smoothed":
        raise InputError("Smoothed states have seen the day to forecast. Use states='predicted'.")
    labelled = line_up(models, options)
    windows = _windows(len(data), _position(start, data.index), refit_every, window)
    specs = {name: _checked(name, one, data, windows[0]) for name, one in labelled.items()}
    walked = _walked(workers, walk, specs, windows, refit_every)
    if not any(stretch.columns for stretches in walked.values() for stretch in stretches):
        raise InputError(f"No window could be fitted. {next(iter(walked.values()))[0].failure}")
    failures = [
        (name, data.index[one.window.start], one.window.stop - one.window.start, one.failure)
        for name, stretches in walked.items()
        for one in stretches
        if one.failure
    ]
    notes = [_plan_note(data.index, windows, window)] + [
        f"{name} uses predicted states, because smoothed ones have seen the day to forecast."
        for name, one in labelled.items()
        if spec_of(one).looks_ahead
    ]
    return Backtest(
        forecasts={name: _forecasts(data, stretches) for name, stretches in walked.items()},
        params={name: _params(data.index, stretches) for name, stretches in walked.items()},
        failures=pd.DataFrame(failures, columns=["model", "start", "days", "reason"]),
        levels=walk.levels,
        notes=tuple(notes),
    )


def _walked(
    workers: Workers,
    walk: Walk,
    specs: dict[str, Spec],
    windows: list[Window],
    refit_every: int | None,
) -> dict[str, list[Stretch]]:
    """What came of each model's windows. A task is one block of them."""
    blocks = {name: _blocks(spec, windows, refit_every) for name, spec in specs.items()}
    tasks = [(spec, block) for name, spec in specs.items() for block in blocks[name]]
    ready = partial(warm_up, list(specs.values()))
    stream = workers.stream(walk.block, tasks, ordered=True, label="Backtesting", warm_up=ready)
    with closing(stream):
        done = (found for _, found in stream)
        return {name: _joined(walk, islice(done, len(blocks[name]))) for name in specs}


def _position(start: Any, index: pd.Index) -> int:
    if start is None:
        return len(index) - math.ceil(len(index) / 4)
    if isinstance(start, numbers.Number) or not isinstance(
        index, pd.DatetimeIndex | pd.PeriodIndex
    ):
        return whole_number(start, "start, a position in the returns,", 1, len(index) - 1)
    try:
        position = int(index.get_slice_bound(start, "left"))
    except (TypeError, ValueError, KeyError, pd.errors.InvalidIndexError):
        raise InputError(
            f"start must be a position, or a date like those of the returns, not {start!r}."
        ) from None
    if not 0 < position < len(index):
        raise InputError(
            f"start must lie inside the returns, which run from {label(index[0])} to "
            f"{label(index[-1])}, but it is {label(start)}."
        )
    return position


def _windows(nobs: int, start: int, refit_every: int | None, length: int | None) -> list[Window]:
    step = nobs if refit_every is None else whole_number(refit_every, "refit_every", 1, 10**9)
    if length is not None and whole_number(length, "window", 1, 10**9) > start:
        raise InputError(
            f"window is {length:,}, but only {start:,} returns come before start. Shorten the "
            "window, or start later."
        )
    return [
        Window(0 if length is None else at - length, at, min(at + step, nobs))
        for at in range(start, nobs, step)
    ]


def _blocks(spec: Spec, windows: list[Window], refit_every: int | None) -> list[list[Window]]:
    choosing = spec.open_ended and not spec.labelled
    most = _BLOCK_SELECTIONS if choosing else _BLOCK_REFITS
    size = min(max(_BLOCK_DAYS // (refit_every or 1), 1), most)
    return [windows[i : i + size] for i in range(0, len(windows), size)]


def _checked(name: str, model: Model, data: Data, first: Window) -> Spec:
    """The model without look-ahead. What would fail in every window is refused at once."""
    spec = with_regressors(spec_of(model), data)
    if isinstance(spec.intercept, States):
        spec = replace(spec, intercept=replace(spec.intercept, states="predicted"))
    try:
        require_estimable(data.rows(first.first, first.start), len(layout_of(spec).free))
    except InputError as error:
        raise InputError(
            f"{name} cannot be fitted to the first window, which start and window set. {error}"
        ) from None
    return spec


def _joined(walk: Walk, blocks: Iterator[tuple[list[Stretch], Fitted | None]]) -> list[Stretch]:
    """A block that opens with failed windows gets its parameters from the block before it."""
    joined, before = [], None
    for stretches, last in blocks:
        for stretch in stretches:
            if stretch.columns is None:
                stretch, before = walk.without_refit(stretch, before)
            else:
                before = None
            joined.append(stretch)
        before = last or before
    return joined


def _forecasts(data: Data, stretches: list[Stretch]) -> pd.DataFrame:
    start = stretches[0].window.start
    columns = {"returns": data.returns[start:]}
    for stretch in stretches:
        days = slice(stretch.window.start - start, stretch.window.stop - start)
        for name, values in (stretch.columns or {}).items():
            if name not in columns:
                columns[name] = np.full(len(data) - start, np.nan)
            columns[name][days] = values
    return pd.DataFrame(columns, data.index[start:])


def _params(index: pd.Index, stretches: list[Stretch]) -> pd.DataFrame:
    starts = [stretch.window.start for stretch in stretches]
    return pd.DataFrame([stretch.params or {} for stretch in stretches], index[starts])


def _plan_note(index: pd.Index, windows: list[Window], length: int | None) -> str:
    first = windows[0]
    days = f"{len(index) - first.start:,} day(s) from {label(index[first.start])}"
    if len(windows) == 1:
        fits = f"one fit to the {first.start - first.first:,} returns before them"
    else:
        sample = "all earlier" if length is None else f"the latest {length:,}"
        fits = f"a fit to {sample} returns every {first.stop - first.start:,} day(s)"
    return f"{days} to {label(index[-1])}, each forecast one step ahead, with {fits}."
