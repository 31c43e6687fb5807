"""One task of a study: simulate a sample, fit it and keep the numbers."""

import math
from typing import Any

import numpy as np

from longvol.api.inputs.data import as_data
from longvol.api.internal import spec_of
from longvol.api.model import Fit, model_of
from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.fitting.stages import fit_data
from longvol.models.layout import layout_of
from longvol.workflows.study.design import Estimator, GeneratingProcess, Settings, Task

# Strict JSON: ``status``, then ``reason`` if it failed and the estimates if not. None marks a gap.
Record = dict[str, Any]

USABLE = ("converged", "boundary")
STATUSES = (*USABLE, "failed", "exploded")


def replicate(settings: Settings, task: Task) -> Record:
    try:
        returns, measure = draw_sample(settings, task)
    except InputError as error:
        return {"status": "exploded", "reason": str(error)}
    try:
        spec = task.fitted.recipe.spec()
        data = as_data(returns, measure=measure if spec.takes_measure else None)
        fit = Fit(fit_data(spec, data, settings.cov_type))
        if fit.status not in USABLE:
            return {"status": "failed", "reason": fit.notes[0]}
        return _record(fit, task.fitted, settings.diagnostics)
    except (ValueError, ArithmeticError) as error:
        return {"status": "failed", "reason": f"{type(error).__name__}: {error}"}


def draw_sample(settings: Settings, task: Task) -> tuple[Floats, Floats | None]:
    """The returns, and the measure if the process has one."""
    process = task.process
    path = model_of(process.recipe.spec()).simulate(
        process.params,
        task.nobs,
        seed=task.sample_seed(settings.seed),
        burn=settings.burn,
        omega=intercept_path(process, task.nobs) if process.breaks else None,
    )
    return path["returns"].to_numpy(), path["measure"].to_numpy() if "measure" in path else None


def intercept_path(process: GeneratingProcess, nobs: int) -> Floats:
    omega = np.full(nobs, process.params["omega"])
    for fraction, value in process.breaks:
        # The margin lets 0.3333333333 of 3,000 mean 1,000.
        omega[math.floor(fraction * nobs + 1e-3) :] = value
    return omega


def _record(fit: Fit, fitted: Estimator, diagnostics: bool) -> Record:
    # The fit's own model has any harmonics or segments that the data chose.
    layout = layout_of(spec_of(fit.model))
    pairs = np.column_stack([fit.params, fit.std_err])
    params = {layout.names[position]: _finite(*pairs[position]) for position in layout.free}
    for total, terms in fitted.sums.items():
        variance = fit.param_cov.loc[terms, terms].to_numpy().sum()
        std_err = math.sqrt(variance) if variance > 0 else math.nan
        params[total] = _finite(fit.params[terms].sum(), std_err)
    record = {
        "status": fit.status,
        "criteria": _finite(fit.loglikelihood, fit.aic, fit.bic),
        "params": params,
    }
    if diagnostics:
        tests = fit.diagnostics()[["statistic", "pvalue"]]
        record["diagnostics"] = {test: _finite(*values) for test, *values in tests.itertuples()}
    return record


def _finite(*values: float) -> list[float | None]:
    return [float(value) if math.isfinite(value) else None for value in values]
