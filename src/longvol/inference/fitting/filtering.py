"""The filter's results on one stretch of returns. A fit is a tuple of these, to append in O(1)."""

import math
from dataclasses import dataclass

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.fitting.data import Data
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import FilterState


@dataclass(frozen=True)
class FilterResults:
    """Arrays have a row per regime, in the user's units: the seasonal factor is put back."""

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
    """Filter `data`, which must be what the likelihood was made for."""
    if not math.isfinite(likelihood.value(theta)):
        logarithmic = likelihood.spec.variance.has("runs away")
        raise InputError(
            "At these parameters the variance of these returns "
            + ("runs away. " if logarithmic else "is not positive and finite. ")
            + "Look for a misprint in the returns, or change the parameters"
            + (" or set news_limit=10." if logarithmic else ".")
        )
    scales, switching = data.scales, likelihood.regimes > 1
    terms, certain = likelihood.log_scores() - np.log(scales), np.broadcast_to(1.0, (1, len(data)))
    results = FilterResults(
        data,
        mean=likelihood.mean() * scales,
        resid=likelihood.resid * scales,
        variance=likelihood.variance * scales**2,
        log_density=likelihood.joint_density - np.log(scales),
        predicted=likelihood.predicted[:, :-1].copy() if switching else certain,
        evidence=likelihood.evidence.copy() if switching else certain,
        omega=likelihood.omega_path(),
        weight=likelihood.series().get("weight"),
        terms=terms,
        total=float(terms.sum()),
        joint_total=float((likelihood.terms - np.log(scales)).sum()),
    )
    return results, likelihood.carry()
