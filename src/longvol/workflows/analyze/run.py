"""The steps of an analysis. One that cannot be done is left out, with its reason."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from longvol import __version__
from longvol.api.inputs.ahead import days_ahead
from longvol.api.inputs.data import as_data
from longvol.api.internal import record_of
from longvol.api.model import Fit, Model
from longvol.api.results.dynamics import model_autocorrelation, observed_autocorrelation
from longvol.api.results.plotting import fan
from longvol.api.statistics.breaks import ChangePoints, change_points
from longvol.api.statistics.description import describe
from longvol.checks import whole_number
from longvol.errors import InputError
from longvol.inference.estimate.selection import OBSERVATIONS_PER_PARAMETER
from longvol.inference.fitting.data import require_estimable, require_returns
from longvol.inference.verdict.sequential import fewest_draws
from longvol.parts.distributions import distribution_name
from longvol.stats.seasonality import Seasonality, is_intraday
from longvol.workflows.analyze import lineup
from longvol.workflows.analyze.findings import HORIZON
from longvol.workflows.analyze.result import Analysis
from longvol.workflows.analyze.subject import data_warnings, subject_of
from longvol.workflows.attempts import Failure, guarded
from longvol.workflows.backtest.result import Backtest
from longvol.workflows.backtest.run import backtest_on
from longvol.workflows.compare import Comparison, compare_on
from longvol.workflows.diagnose.result import Diagnosis
from longvol.workflows.diagnose.run import MAX_DRAWS, definite_seed, diagnose
from longvol.workflows.diagnose.wording import NOT_TESTED
from longvol.workflows.lineup import Models
from longvol.workflows.parallel import Workers

_FEWEST_CHECKED = 50
# The check repeats the costliest searches, so it makes do with half the starts.
_REFIT_EFFORT = 0.5
_DRAWS = fewest_draws(0.05), MAX_DRAWS
_NO_MODEL = "No model could be fitted to these returns."


def analyze(
    returns: Any,
    *,
    quick: bool = False,
    draws: int | None = None,
    models: Models | None = None,
    dist: str = "t",
    seasonal: bool | None = None,
    seed: int | None = 0,
    jobs: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Analysis:
    """Answer the usual questions on one series: long memory or regimes, which model, what risk.

    It describes the returns, looks for breaks, fits and ranks the models, runs `diagnose`,
    forecasts with the best model, and checks the leading ones on the last quarter of the sample.

    Parameters
    ----------
    returns
        A pandas or polars Series, an array or a list. Warnings of `read_returns` are carried over.
    quick
        Skip the bootstrap of `diagnose`, which takes most of the time. There is then no verdict.
    draws
        The most bootstrap samples for each test of `diagnose`, from 19; by default 99.
    models
        Names or `Model` objects to rank in place of the usual sixteen. GARCH is always added, as
        the benchmark. Named regime models get ``min_stay=0.95``.
    dist
        The innovations' distribution in the named models.
    seasonal
        Whether to divide by a time-of-day factor. By default intraday returns are.
    seed
        Seeds the bootstrap and the simulations. None takes a fresh one, which the report gives.
    jobs, client, scheduler
        The most cores to use (by default all), or a Dask client, or a Dask scheduler's address.
        They do not change the result.
    progress
        Show a progress bar, if stderr is a terminal.

    Returns
    -------
    Analysis
        It prints as one screen of text; ``to_html(path)`` writes the report.
    """
    _check_switches(quick, draws, seasonal)
    bootstrap: Any = {} if draws is None else {"draws": whole_number(draws, "draws", *_DRAWS)}
    dist, seed = distribution_name(dist), definite_seed(seed)
    given = {"quick": quick or None, "draws": draws, "models": models, "seasonal": seasonal}
    data = as_data(returns)
    require_returns(data)
    require_estimable(data, 1)
    series = pd.Series(data.returns, data.index, name=data.name)
    account = dict(returns.attrs) if "nobs" in getattr(returns, "attrs", ()) else {}
    omitted: dict[str, str] = {}
    part = partial(_part, omitted)
    if seasonal is None:
        seasonal = is_intraday(series.index) and bool(
            part("seasonality", Seasonality.estimate, data.returns, data.index)
        )
    candidates = lineup.models_to_fit(models, dist, bool(seasonal))
    with Workers(jobs=jobs, client=client, scheduler=scheduler, progress=progress) as workers:
        comparison = lineup.simplest_first(compare_on(workers, series, candidates), candidates)
        best, leaders = comparison.best, lineup.leaders(comparison.table, comparison.fits)
        leading = {name: candidates[name] for name in leaders} or None
        backtest = part("backtest", _out_of_sample, workers, series, leading)
    where = {"jobs": jobs, "client": client, "scheduler": scheduler, "progress": progress}
    options = {"dist": dist, "seasonal": bool(seasonal), "seed": seed} | where | bootstrap
    diagnosis = None if quick else part("diagnosis", _diagnosis, series, options)
    forecast, bands = part("forecast", _forecast, best, seed) or (None, None)
    return Analysis(
        verdict=diagnosis.verdict if diagnosis else NOT_TESTED,
        diagnosis=diagnosis,
        table=comparison.table,
        fits=comparison.fits,
        best=best,
        memory=lineup.memory_table(comparison, candidates),
        description=describe(series),
        breaks=part("breaks", _breaks, comparison),
        diagnostics=part("diagnostics", Fit.diagnostics, best),
        stability=part("stability", Fit.stability, best),
        autocorrelation=part("autocorrelation", _autocorrelation, comparison, leading, seed),
        forecast=forecast,
        backtest=backtest,
        seasonal=bool(seasonal),
        warnings=data_warnings(series, account),
        omitted=omitted,
        source=_source(series, account, given | {"dist": dist, "seed": seed}),
        _subject=subject_of(series, account),
        _fan=bands,
    )


def _check_switches(quick: bool, draws: int | None, seasonal: bool | None) -> None:
    for name, value in (("quick", quick), ("seasonal", False if seasonal is None else seasonal)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
    if quick and draws is not None:
        raise InputError("draws has no effect on a quick run. Leave one of the two out.")


def _part(omitted: dict[str, str], name: str, make: Callable[..., Any], *needs: Any) -> Any:
    """`make(*needs)`. If it fails or lacks a fit that it needs, None, and `omitted` says why."""
    found = Failure(_NO_MODEL) if any(need is None for need in needs) else guarded(make, *needs)
    if isinstance(found, Failure):
        omitted[name] = found.reason
        return None
    return found


def _source(series: pd.Series, account: dict[Any, Any], options: dict[str, Any]) -> dict[str, Any]:
    given = ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
    return {
        **{key: account.get(key) for key in ("file", "sheet", "column", "kind", "dropped")},
        "name": series.name,
        "nobs": len(series),
        "start": series.index[0],
        "end": series.index[-1],
        "notes": list(account.get("notes", ())),
        "dist": options["dist"],
        "seed": options["seed"],
        "version": __version__,
        "command": f"longvol.analyze(returns, {given})",
    }


def _diagnosis(returns: pd.Series, options: dict[str, Any]) -> Diagnosis:
    """With the lazy parts that the report shows, and the bootstrap if draws were asked for."""
    diagnosis = diagnose(returns, **options)
    _ = diagnosis.d_intervals
    if "draws" in options:
        _ = diagnosis.tests
    return diagnosis


def _forecast(fit: Fit, seed: int) -> tuple[pd.DataFrame, Any]:
    record = record_of(fit)
    return fit.forecast(HORIZON, seed=seed), fan(record, days_ahead(record, HORIZON), seed)


def _out_of_sample(workers: Workers, returns: pd.Series, models: dict[str, Model]) -> Backtest:
    """The models come as they were before fitting, so harmonics and breaks are chosen afresh."""
    start = 3 * len(returns) // 4
    if len(returns) - start < _FEWEST_CHECKED:
        raise InputError(
            f"The last quarter has {len(returns) - start} returns, and a check needs at least "
            f"{_FEWEST_CHECKED}."
        )
    fitting = {
        name: one
        for name, one in models.items()
        if OBSERVATIONS_PER_PARAMETER * len(one.parameter_names) <= start
    }
    return backtest_on(
        workers, returns, fitting or models, start=start, refit_every=None, effort=_REFIT_EFFORT
    )


def _breaks(comparison: Comparison) -> ChangePoints:
    if lineup.BENCHMARK not in comparison.fits:
        raise InputError(f"The test needs the fit of {lineup.BENCHMARK}, which failed.")
    fit = comparison.fits[lineup.BENCHMARK]
    return change_points(fit.std_resid, returns=fit.returns)


def _autocorrelation(comparison: Comparison, names: dict[str, Model], seed: int) -> pd.DataFrame:
    """A model whose simulations explode has no column."""
    fits = {name: record_of(comparison.fits[name]) for name in names}
    observed = observed_autocorrelation(next(iter(fits.values())), None)
    curves = {
        name: guarded(model_autocorrelation, fit, observed.index, seed)
        for name, fit in fits.items()
    }
    usable = {name: curve for name, curve in curves.items() if not isinstance(curve, Failure)}
    return pd.DataFrame({"observed": observed} | usable)
