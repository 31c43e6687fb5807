"""The risk ahead: which fit forecasts it, and how that model fared out of sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.inputs.ahead import days_ahead
from longvol.api.internal import record_of, spec_of
from longvol.api.model import Fit, Model
from longvol.api.results.plotting import fan
from longvol.errors import InputError
from longvol.inference.fitting.data import Data, read_by, require_estimable
from longvol.workflows.analyze.lineup import BASELINE, BENCHMARK
from longvol.workflows.attempts import Failure, Input, guarded
from longvol.workflows.backtest.result import Backtest
from longvol.workflows.backtest.run import backtest_on
from longvol.workflows.parallel import Workers

HORIZON = 10
_FEWEST_CHECKED = 50
# The check repeats the costliest searches, so it makes do with half the starts.
_REFIT_EFFORT = 0.5


def stand_in(fits: Mapping[str, Fit]) -> Fit | None:
    """For an ensemble that failed: the plainest fit whose next volatility is not absurd."""
    names = dict.fromkeys(name for name in (BASELINE, BENCHMARK, *fits) if name in fits)
    usable = (fits[name] for name in names if not fits[name].looks_ahead)
    return next((fit for fit in usable if np.isnan(record_of(fit).strays[-1])), None)


def forecast_with_fan(fit: Fit, seed: int, compound: str | None) -> tuple[pd.DataFrame, Any]:
    record, table = record_of(fit), fit.forecast(HORIZON, seed=seed, compound=compound)
    return table, fan(record, days_ahead(record, HORIZON), seed)


def out_of_sample(workers: Workers, given: Input, data: Data, models: dict[str, Model]) -> Backtest:
    """The models come as they were before fitting, so harmonics and breaks are chosen afresh."""
    start = 3 * len(data) // 4
    if len(data) - start < _FEWEST_CHECKED:
        raise InputError(
            f"The last quarter has {len(data) - start} returns, and a check needs at least "
            f"{_FEWEST_CHECKED}."
        )
    models = {
        name: one for name, one in models.items() if _fits(one, data.rows(0, start))
    } or models
    measured = any(spec_of(one).takes_measure for one in models.values())
    return backtest_on(
        workers,
        given.returns,
        models,
        measure=given.measure if measured else None,
        start=start,
        refit_every=None,
        effort=_REFIT_EFFORT,
    )


def _fits(model: Model, data: Data) -> bool:
    count = len(model.parameter_names)
    return not isinstance(guarded(require_estimable, read_by(spec_of(model), data), count), Failure)
