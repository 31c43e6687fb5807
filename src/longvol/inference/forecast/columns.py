"""The columns of a forecast, from the components of its predictive distribution."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats
from longvol.inference.forecast.moments import Simulation, moments, needs_paths
from longvol.inference.forecast.position import LONG, Position
from longvol.inference.forecast.predictive import Moments, Predictive
from longvol.inference.forecast.risk import Mixture, Risk


def forecast_columns(
    components: Sequence[Predictive],
    levels: Sequence[float],
    simulations: int,
    seed: int | None,
    *,
    scaled: bool = False,
    position: Position = LONG,
    per_year: float | None = None,
) -> dict[str, Floats]:
    """Each component gets the same weight, and the same share of the paths, rounded up."""
    spec, horizon = components[0].spec, components[0].horizon
    simulating = any(map(needs_paths, components)) or (horizon > 1 and bool(levels) and not scaled)
    share = math.ceil(simulations / len(components)) if simulating else 0
    returns, found = np.empty((horizon, share * len(components))), []
    rng = np.random.default_rng(seed) if simulating else None
    for i, each in enumerate(components):
        own = returns[:, i * share : (i + 1) * share]
        found.append(moments(each, Simulation(each, own, rng) if rng else None))
    pooled = _pooled(found)
    mean, variance, cumulative = pooled.mean, pooled.variance, pooled.cumulative_variance
    next_day = Mixture.pooled([each.next_day for each in components])
    mean[:1] = next_day.mean
    variance[:1] = cumulative[:1] = next_day.variance
    columns = {"mean": mean, "variance": variance, "volatility": np.sqrt(variance)}
    if spec.ar or spec.ma or spec.in_mean:
        columns["residual_variance"] = pooled.residual_variance
    of_total = position.total_variance(mean, cumulative)
    summed = {"variance": of_total, "volatility": np.sqrt(of_total)}
    probabilities = np.mean([each.probabilities for each in components], axis=0)
    if levels:
        if scaled:
            shape = next_day
            if spec.regimes > 1:
                weights = np.concatenate([each.probabilities for each in components])
                shape = replace(shape, weights=weights / len(components))
            daily = position.scaled_risk(shape, levels, mean, variance)
            total = position.scaled_risk(shape, levels, np.cumsum(mean), cumulative)
        else:
            daily, total = _quantile_risk(components, next_day, returns, levels, position)
        columns |= risk_columns(daily, levels)
        summed |= risk_columns(total, levels)
    columns |= {f"cumulative_{name}": values for name, values in summed.items()}
    if per_year:
        columns["annual_volatility"] = annual_volatility(cumulative, per_year)
    if len(probabilities) > 1:
        stem = "state" if spec.labelled else "regime"
        columns |= {f"{stem}_{j + 1}": row for j, row in enumerate(probabilities)}
    return columns


def annual_volatility(cumulative: Floats, per_year: float) -> Floats:
    """From the variance of the sum up to each step."""
    return np.sqrt(cumulative * per_year / np.arange(1, len(cumulative) + 1))


def risk_columns(risk: Risk, levels: Sequence[float]) -> dict[str, Floats]:
    return {
        level_name(measure, level): values[i]
        for i, level in enumerate(levels)
        for measure, values in zip(("VaR", "ES"), risk, strict=True)
    }


def level_name(stem: str, level: float) -> str:
    """As in VaR_0.01."""
    return f"{stem}_{np.format_float_positional(level, 12, fractional=False, trim='-')}"


def _pooled(found: list[Moments]) -> Moments:
    """A variance gains the spread of the means."""
    pooled, means = Moments(*np.mean(found, axis=0)), np.array([each.mean for each in found])
    pooled.variance[:] += means.var(axis=0)
    pooled.cumulative_variance[:] += means.cumsum(axis=1).var(axis=0)
    return pooled


def _quantile_risk(
    components: Sequence[Predictive],
    next_day: Mixture,
    returns: Floats,
    levels: Sequence[float],
    position: Position,
) -> tuple[Risk, Risk]:
    """Of each day's return and of the sum so far: exact on the first day, then from the paths.

    The sums take the place of `returns`.
    """
    residuals = [each.residuals for each in components if each.residuals]
    if residuals:
        shocks = np.concatenate([each.values for each in residuals])
        weights = np.concatenate([each.weights for each in residuals]) * next_day.weights
        values = next_day.means + np.sqrt(next_day.variances) * shocks
        if share := next_day.zero_share:
            values, weights = np.append(values, 0.0), np.append((1 - share) * weights, share)
        first = position.weighted_risk(values.ravel(), weights.ravel(), levels)
    else:
        first = position.risk(next_day, levels)
    if len(returns) == 1:
        return first, first
    daily = np.concatenate([first, position.sample_risk(returns[1:], levels)], axis=2)
    position.accumulate(returns)
    total = np.concatenate([first, position.sample_risk(returns[1:], levels)], axis=2)
    return (daily[0], daily[1]), (total[0], total[1])
