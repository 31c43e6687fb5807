"""A record's forecasts from each day of the stretch last appended, as a backtest's columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats
from longvol.inference.fitting.ahead import label_chain
from longvol.inference.fitting.combined import Combined
from longvol.inference.fitting.data import Data, read_by
from longvol.inference.fitting.filtering import next_traded
from longvol.inference.fitting.fitted import Fitted
from longvol.inference.forecast.columns import risk_columns
from longvol.inference.forecast.combined import weighted_moments
from longvol.inference.forecast.moments import has_plain_mean
from longvol.inference.forecast.origins import Origins, Sums, sum_columns
from longvol.inference.forecast.position import Position
from longvol.inference.forecast.predictive import Future, Moments
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import Sample


def latest_forecasts(
    fit: Fitted, levels: Sequence[float], scaled: bool, position: Position
) -> dict[str, Floats]:
    """Of each single day."""
    days = fit.latest_one_step
    mean, variance = days.mean, days.variance
    columns = {"mean": mean, "variance": variance, "log_score": fit.filtered[-1].terms}
    if levels:
        if scaled:
            risk = position.scaled_risk(days, levels, mean, variance)
        else:
            risk = position.risk(days, levels)
        columns |= risk_columns(risk, levels)
    if len(days.weights) > 1:
        columns |= {f"regime_{j + 1}": row for j, row in enumerate(days.weights)}
    return columns


def latest_sums(fit: Fitted, wanted: Sums, later: Data) -> dict[int, dict[str, Floats]]:
    """Of the sum over each horizon that starts on each day."""
    horizon = max(wanted.horizons)
    if not isinstance(fit, Combined):
        return _origins(fit, horizon, later).sums(wanted)
    steps = latest_moments(fit, horizon, wanted.simulations, wanted.seed, later)
    risk = fit.shape.risk_of_sums(steps, wanted) if wanted.levels else {}
    totals = wanted.position.total_variance(steps.mean.T, steps.cumulative_variance.T).T
    plain = all(has_plain_mean(each.fit.spec) for each in fit.members)
    return sum_columns(steps, totals, risk, wanted, plain)


def latest_moments(
    fit: Fitted, horizon: int, simulations: int, seed: int, later: Data | None = None
) -> Moments:
    """At [t, k], those of the return k days after day t, given the returns before day t.

    Of the `later` days, only regressors and time stamps are read.
    """
    if not isinstance(fit, Combined):
        return _origins(fit, horizon, later).moments(simulations, seed)
    days = len(fit.latest)
    start = fit.nobs - days
    weights = fit.weights[:, start:-1]
    found = np.full((len(fit.members), len(Moments._fields), days, horizon), np.nan)
    for own, member, counted in zip(found, fit.members, weights, strict=True):
        if counted.any():
            known = member.fit.nobs - start
            rest = later if known == days else fit.latest.rows(known, days)
            rest = rest and read_by(member.fit.spec, rest)
            own[:, :known] = latest_moments(member.fit, horizon, simulations, seed, rest)
    return weighted_moments(found, weights[:, :, None])


def _origins(fit: Fitted, horizon: int, later: Data | None) -> Origins:
    data = seen = fit.latest
    if data.halted is not None:
        # Only the state before each day is wanted, so the last one counts even in a halt.
        seen = replace(data, halted=np.append(data.halted[:-1], False))
    return Origins(
        Likelihood(fit.layout, seen.sample(), carry=fit.earlier_carry),
        fit.estimate.theta,
        _future(fit, horizon, later),
        fit.latest_one_step,
        next_traded(data.traded),
        held=bool(data.x_lag),
    )


def _future(fit: Fitted, horizon: int, later: Data | None) -> Future:
    """Past the last known day, regressors stand still and bars follow the usual week."""
    data, seasonality = fit.latest, fit.stages.seasonality
    count = len(data) + horizon - 1
    parts = [data, later.rows(0, horizon - 1)] if later else [data]
    rows = np.minimum(np.arange(count), sum(map(len, parts)) - 1)
    mean_x, variance_x = (
        np.hstack([getattr(part, what).arranged(names, what).values for part in parts])[:, rows]
        for what, names in (("mean_x", fit.spec.mean_x), ("variance_x", fit.spec.variance_x))
    )
    scales = np.ones(count)
    if seasonality:
        stamps = data.index.append([part.index for part in parts[1:]])
        if len(stamps) < count:
            stamps = stamps.append(seasonality.next_times(stamps[-1], count - len(stamps)))
        scales = np.sqrt(seasonality.factors(stamps, fit.filtered[-2].data.index[-1]))
    return Future(Sample(np.zeros(count), mean_x / scales, variance_x), scales, label_chain(fit))
