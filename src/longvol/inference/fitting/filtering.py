"""The filter's results on one stretch of returns. A fit is a tuple of these, to append in O(1)."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from longvol.arrays import Bools, Floats, Ints
from longvol.errors import InputError
from longvol.inference.fitting.data import Data
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import FilterState
from longvol.models.layout import Layout
from longvol.models.spec import Spec

# What a filter gives for each day, before the time-of-day factor is put back.
_Days = dict[str, Floats]


@dataclass(frozen=True)
class FilterResults:
    """Arrays have a row per regime, in the user's units: the seasonal factor is put back.

    A halted day has the forecast at which the filter stands, and no likelihood.
    """

    data: Data
    mean: Floats
    resid: Floats
    variance: Floats
    log_density: Floats
    """Of the return, together with the measure where that has an equation."""
    predicted: Floats
    evidence: Floats
    """Each regime's density over the mixture's."""
    omega: Floats
    weight: Floats | None
    terms: Floats
    """Each return's log-likelihood."""
    total: float
    joint_total: float
    """With the measure's density."""


def run_filter(
    likelihood: Likelihood, theta: Floats, data: Data
) -> tuple[FilterResults, FilterState]:
    """Filter `data`, whose `sample()` must be what the likelihood was made for."""
    days, carry = _days(likelihood, theta), likelihood.carry()
    if data.halted is not None:
        days = _over_halts(days, likelihood.layout, theta, data, carry)
    return _results(days, data, likelihood.spec), carry


def carry_on(
    layout: Layout, theta: Floats, data: Data, carry: FilterState
) -> tuple[FilterResults, FilterState]:
    """Filter later days. No day's forecast depends on whether it turns out to be halted."""
    if data.halted is None:
        return run_filter(Likelihood(layout, data.sample(), carry=carry), theta, data)
    edges, pieces = np.flatnonzero(np.diff(data.halted)) + 1, []
    for start, stop in pairwise([0, *edges, len(data)]):
        piece = data.rows(start, stop)
        if data.halted[start]:
            pieces.append(_standing(layout, theta, piece, carry))
        else:
            likelihood = Likelihood(layout, piece.sample(), carry=carry)
            pieces.append(_days(likelihood, theta))
            carry = likelihood.carry()
    return _results(_joined(pieces), data, layout.spec), carry


def next_traded(traded: Bools) -> Ints:
    """For each day, the place among the traded days of the first one from that day on."""
    return np.cumsum(traded) - traded


def log_scales(data: Data, spec: Spec) -> Floats:
    """What the time-of-day factor takes off each log density. A probability has no scale."""
    dense = data.returns != 0 if spec.zero_share else data.traded
    return np.log(data.scales) * dense


def _days(likelihood: Likelihood, theta: Floats) -> _Days:
    if not math.isfinite(likelihood.value(theta)):
        logarithmic = likelihood.spec.variance.has("runs away")
        raise InputError(
            "At these parameters the variance of these returns "
            + ("runs away. " if logarithmic else "is not positive and finite. ")
            + "Look for a misprint in the returns, or change the parameters"
            + (" or set news_limit=10." if logarithmic else ".")
        )
    switching, certain = likelihood.regimes > 1, np.broadcast_to(1.0, likelihood.resid.shape)
    return {
        "mean": likelihood.mean(),
        "resid": likelihood.resid,
        "variance": likelihood.variance,
        "log_density": likelihood.joint_density,
        "predicted": likelihood.predicted[:, :-1].copy() if switching else certain,
        "evidence": likelihood.evidence.copy() if switching else certain,
        "omega": likelihood.omega_path(),
        "terms": likelihood.log_scores(),
        "joint_terms": likelihood.terms,
        **likelihood.series(),
    }


def _standing(layout: Layout, theta: Floats, halt: Data, carry: FilterState) -> _Days:
    """Each day of a halt as the first day after `carry`. Only regressors set them apart."""
    halt, varying = replace(halt, halted=None), layout.spec.mean_x or layout.spec.variance_x
    firsts = [
        _days(Likelihood(layout, halt.rows(day, day + 1).sample(), carry=carry), theta)
        for day in range(len(halt) if varying else 1)
    ]
    return _joined(firsts if varying else firsts * len(halt))


def _over_halts(
    traded: _Days, layout: Layout, theta: Floats, data: Data, carry: FilterState
) -> _Days:
    """A halt in the estimation sample shows the forecast for the day on which it ends."""
    if not data.traded[-1]:
        last = data.rows(len(data) - 1, len(data))
        traded = _joined([traded, _standing(layout, theta, last, carry)])
    places = next_traded(data.traded)
    return {name: values.take(places, axis=-1) for name, values in traded.items()}


def _joined(pieces: list[_Days]) -> _Days:
    return {name: np.concatenate([each[name] for each in pieces], axis=-1) for name in pieces[0]}


def _results(days: _Days, data: Data, spec: Spec) -> FilterResults:
    if data.halted is not None:
        silent = {"log_density": 0, "terms": 0, "joint_terms": 0, "evidence": 1}
        for name, value in (silent | {"resid": -days["mean"]}).items():
            days[name] = np.where(data.halted, value, days[name])
    scales, logs = data.scales, log_scales(data, spec)
    terms = days["terms"] - logs
    return FilterResults(
        data,
        mean=days["mean"] * scales,
        resid=days["resid"] * scales,
        variance=days["variance"] * scales**2,
        log_density=days["log_density"] - logs,
        predicted=days["predicted"],
        evidence=days["evidence"],
        omega=days["omega"],
        weight=days.get("weight"),
        terms=terms,
        total=float(terms.sum()),
        joint_total=float((days["joint_terms"] - logs).sum()),
    )
