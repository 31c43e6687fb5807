"""Check a backtest's options, walk each model through its windows, and gather the forecasts."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.inputs.data import as_data
from longvol.api.internal import spec_of
from longvol.api.model import Model, as_model
from longvol.api.results.forecasting import LEVELS, Request
from longvol.arrays import Floats
from longvol.checks import real_number
from longvol.errors import InputError
from longvol.inference.fitting.data import Data, read_by, require_estimable, require_returns
from longvol.inference.fitting.fitted import Fitted
from longvol.inference.fitting.stages import require_varying_regressors, with_regressors
from longvol.inference.forecast.origins import Sums
from longvol.models.layout import layout_of
from longvol.models.spec import Spec
from longvol.parts.intercepts import States
from longvol.workflows.attempts import regressors_in
from longvol.workflows.backtest import notes
from longvol.workflows.backtest.outcomes import sums_ahead
from longvol.workflows.backtest.plan import Window, as_horizons, blocks_of, first_day, windows_of
from longvol.workflows.backtest.result import Backtest
from longvol.workflows.backtest.windows import Stretch, Walk
from longvol.workflows.compiling import warm_up
from longvol.workflows.lineup import Models, check_measure_use, line_up
from longvol.workflows.parallel import Workers

DEFAULT_MODELS = ("GARCH", "FIGARCH", "FIEGARCH")
# Fewer than a forecast's: each day has paths of its own, so their errors average out.
SIMULATIONS = 5_000
# The model that absurd forecasts are held against need not be refitted more than yearly.
_REFERENCE_REFITS = 250


def backtest(
    returns: Any,
    models: Models = DEFAULT_MODELS,
    *,
    measure: Any = None,
    start: Any = None,
    refit_every: int | None = 20,
    window: int | None = None,
    levels: float | Sequence[float] = LEVELS,
    var_method: str = "quantile",
    tail: str = "lower",
    compound: str | None = None,
    horizons: int | Sequence[int] = (1,),
    simulations: int = SIMULATIONS,
    seed: int | None = 0,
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
    measure
        Each day's range or realised variance, as for `Model.fit`. It goes to the models that read
        one.
    start
        The position of the first return to forecast, or its date. By default the last quarter of
        the sample is forecast.
    refit_every
        The number of days between refits, or None to fit once.
    window
        Estimate on this many of the latest returns. By default the window expands.
    levels, var_method, tail, compound
        As for `Fit.forecast`. ``levels=()`` gives variances alone, which is far faster beyond one
        day.
    horizons
        Also forecast the sum of the returns over each of these numbers of days: see `Backtest.at`.
    simulations, seed
        The paths from each day, for the sums' VaR and ES and for variances that have no formula.
    jobs, client, scheduler
        The most cores to use (by default all), or a Dask client, or a Dask scheduler's address.
        They do not change the result.
    progress
        Show a progress bar, if stderr is a terminal.
    **options
        Those of `model`, such as ``dist``, which go to the named models that use them; and
        ``mean_x``, ``variance_x``, ``x_lag``, ``check_returns`` and ``effort``, as for
        `Model.fit`.

    Returns
    -------
    Backtest
    """
    with Workers(jobs=jobs, client=client, scheduler=scheduler, progress=progress) as workers:
        return backtest_on(
            workers,
            returns,
            models,
            measure=measure,
            start=start,
            refit_every=refit_every,
            window=window,
            levels=levels,
            var_method=var_method,
            tail=tail,
            compound=compound,
            horizons=horizons,
            simulations=simulations,
            seed=seed,
            **options,
        )


def backtest_on(
    workers: Workers,
    returns: Any,
    models: Models,
    *,
    measure: Any = None,
    start: Any = None,
    refit_every: int | None = 20,
    window: int | None = None,
    levels: Any = LEVELS,
    var_method: str = "quantile",
    tail: str = "lower",
    compound: str | None = None,
    horizons: Any = (1,),
    simulations: int = SIMULATIONS,
    seed: int | None = 0,
    effort: float = 1.0,
    **options: Any,
) -> Backtest:
    """`backtest`, on workers that are already open."""
    data = as_data(returns, measure=measure, **regressors_in(options))
    require_returns(data)
    # A calm window of a sound series may look like prices.
    data = replace(data, trusted=True)
    first = first_day(start, data.index)
    horizons = as_horizons(horizons, len(data) - first)
    request = Request.checked(
        horizons[-1], levels, "simulation", simulations, seed, var_method, tail, compound
    )
    position = request.position
    position.require_simple(data.returns)
    seed = secrets.randbits(64) if request.seed is None else request.seed
    wanted = Sums(horizons[1:], request.levels, request.simulations, seed, request.scaled, position)
    walk = Walk(data, wanted, real_number(effort, "effort", 0, 100))
    if str(options.get("states")).strip().lower() == "smoothed":
        raise InputError("Smoothed states have seen the day to forecast. Use states='predicted'.")
    labelled = line_up(models, options)
    check_measure_use(labelled.values(), data.measure is not None)
    windows = windows_of(len(data), first, refit_every, window)
    specs = {name: _checked(name, one, data, windows[0]) for name, one in labelled.items()}
    walked = _walked(workers, walk, specs, windows)
    if not any(stretch.columns for stretches in walked.values() for stretch in stretches):
        raise InputError(f"No window could be fitted. {next(iter(walked.values()))[0].failure}")
    forecasts = {
        horizon: {name: _forecasts(walk, stretches, horizon) for name, stretches in walked.items()}
        for horizon in horizons
    }
    reference = cache(partial(_reference, data, windows[0], window))
    halted = np.zeros(len(data) - first, bool)
    halted[[at - first for each in walked.values() for one in each for at in one.halted]] = True
    remarks = [
        *(
            f"{name} uses predicted states, because smoothed ones have seen the day to forecast."
            for name, one in labelled.items()
            if spec_of(one).looks_ahead
        ),
        *notes.halts(data.index[first:], halted),
        *notes.left_out(data.index, walked),
        *notes.absurd_volatility(data, specs, forecasts[1], reference),
        *notes.alerts(walked),
    ]
    params = {name: _params(data.index, stretches) for name, stretches in walked.items()}
    failures = _failures(data.index, walked)
    results: dict[int, Backtest] = {}
    tail = "upper" if position.upper else "lower"
    for horizon, days in forecasts.items():
        own = notes.about_sums(walk, horizon, forecasts[1], days) if horizon > 1 else ()
        said = (notes.plan_note(data.index, windows, window, horizon), *own, *remarks)
        results[horizon] = Backtest(
            days, params, failures, wanted.levels, said, horizon, tail, results, data.index, halted
        )
    return results[1]


def _walked(
    workers: Workers, walk: Walk, specs: dict[str, Spec], windows: list[Window]
) -> dict[str, list[Stretch]]:
    """What came of each model's windows. A task is one block of them."""
    blocks = {name: blocks_of(spec, windows) for name, spec in specs.items()}
    tasks = [(spec, block) for name, spec in specs.items() for block in blocks[name]]
    ready = partial(warm_up, list(specs.values()))
    stream = workers.stream(walk.block, tasks, ordered=True, label="Backtesting", warm_up=ready)
    with closing(stream):
        done = (found for _, found in stream)
        return {name: _joined(walk, islice(done, len(blocks[name]))) for name in specs}


def _reference(data: Data, first: Window, length: int | None, seasonal: bool) -> Floats:
    """A plain model's variance of each day, or NaN."""
    step = max(first.stop - first.start, _REFERENCE_REFITS)
    windows = windows_of(len(data), first.start, step, length)
    spec = spec_of(as_model(notes.REFERENCE, seasonal=seasonal))
    walk = Walk(read_by(spec, data), Sums((), (), SIMULATIONS, 0), effort=1.0)
    stretches = _joined(walk, (walk.block((spec, block)) for block in blocks_of(spec, windows)))
    return np.asarray(_forecasts(walk, stretches, 1).get("variance", np.nan))


def _checked(name: str, model: Model, data: Data, first: Window) -> Spec:
    """The model without look-ahead. What would fail in every window is refused at once."""
    spec = with_regressors(spec_of(model), data)
    data = read_by(spec, data)
    require_varying_regressors(spec, data)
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


def _forecasts(walk: Walk, stretches: list[Stretch], horizon: int) -> pd.DataFrame:
    data, start = walk.data, stretches[0].window.start
    columns = {"returns": sums_ahead(data.returns[start:], horizon, walk.wanted.position)}
    for stretch in stretches:
        days = slice(stretch.window.start - start, stretch.window.stop - start)
        for (its_horizon, name), values in (stretch.columns or {}).items():
            if its_horizon == horizon:
                if name not in columns:
                    columns[name] = np.full(len(data) - start, np.nan)
                columns[name][days] = values
    return pd.DataFrame(columns, data.index[start:])


def _params(index: pd.Index, stretches: list[Stretch]) -> pd.DataFrame:
    starts = [stretch.window.start for stretch in stretches]
    return pd.DataFrame([stretch.params or {} for stretch in stretches], index[starts])


def _failures(index: pd.Index, walked: dict[str, list[Stretch]]) -> pd.DataFrame:
    rows = [
        (name, index[one.window.start], one.window.stop - one.window.start, one.failure)
        for name, stretches in walked.items()
        for one in stretches
        if one.failure
    ]
    return pd.DataFrame(rows, columns=["model", "start", "days", "reason"])
