"""Stability at given parameters, as the family judges it, with what the result assumes."""

import math
from collections.abc import Iterator

import numpy as np

from longvol.arrays import Bools, Floats
from longvol.families.interface import LongRun
from longvol.inference.dynamics.simulate import offsets
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.sample import Sample
from longvol.models.layout import Layout
from longvol.parts.chain import stationary
from longvol.parts.intercepts import States

# Beyond the rounding of a radius of one.
_EXPLOSIVE = 1 + 1e-6
_YEAR = 250


def radius_and_verdict(coefficients: Coefficients) -> tuple[float, bool]:
    """With states or segments, each label's coefficients must be stable by themselves."""
    spec, process = coefficients.layout.spec, coefficients.process
    found = [spec.variance.radius(process.held(label)) for label in spec.labels]
    return max(radius for radius, _ in found), all(stable for _, stable in found)


def explosion(coefficients: Coefficients) -> str:
    """A note if forecasts grow without bound. A radius of just one is a model's design."""
    spec, (radius, _) = coefficients.layout.spec, radius_and_verdict(coefficients)
    if not radius > _EXPLOSIVE:
        return ""
    persistence = spec.variance.persistence(coefficients.process.held(spec.labels[-1]), radius)
    if math.isinf(radius):
        why = "the innovations' tails are too heavy for it"
    elif persistence > 1:
        why = f"its persistence is {persistence:.4f}, above 1"
    else:
        why = f"the radius of stability() is {radius:.4f}, above 1"
    effect = "Far forecasts drift upward without bound"
    if 1 < persistence < math.inf and (steps := math.log(2) / math.log(persistence)) < _YEAR:
        effect = (
            f"It is explosive: the forecast variance doubles about every {math.ceil(steps)} steps, "
            "so do not rely on long horizons"
        )
    remedy = " stationary=True imposes one." if spec.variance.has("stationary") else ""
    return f"The variance has no finite long-run level: {why}. {effect}.{remedy}"


def stability_of_draws(layout: Layout, draws: Floats) -> tuple[Floats, Bools]:
    """The radius at each row of parameters, and whether the model is stable there."""
    coefficients = Coefficients(layout)
    found = [radius_and_verdict(coefficients.set(theta)) for theta in draws]
    return np.array([radius for radius, _ in found]), np.array([stable for _, stable in found])


def long_run(coefficients: Coefficients, offset: Floats, radius: float, stable: bool) -> LongRun:
    spec = coefficients.layout.spec
    process = coefficients.process.held(spec.labels[-1])
    found = spec.variance.long_run(process, offset, radius, stable)
    variance = found.variance
    if share := spec.zero_share:
        mean = stationary(process.transition) @ process.records["mu"]
        variance = (1 - share) * (variance + share * float(mean) ** 2)
    return found._replace(variance=variance, notes=[*found.notes, *_assumptions(coefficients)])


def resting_offset(coefficients: Coefficients, sample: Sample) -> Floats:
    """What is added to omega at the end of the sample, with the regressors at their means."""
    mean_x, variance_x = (
        x.sum(axis=1, keepdims=True) / len(sample) for x in (sample.mean_x, sample.variance_x)
    )
    return offsets(coefficients, Sample(np.zeros(1), mean_x, variance_x), np.ones(1))[0][:, 0]


def _assumptions(coefficients: Coefficients) -> Iterator[str]:
    spec, records = coefficients.layout.spec, coefficients.records
    means = ("mu", "mean_terms")
    switching_mean = spec.regimes > 1 and any(np.ptp(records[x], axis=0).any() for x in means)
    if switching_mean and not spec.variance.log_intercept:
        exact = not (spec.variance.has("asymmetric") or spec.ar or spec.mean_x)
        yield "The mean switches" + (
            ", so the variance includes the spread of the regimes' means."
            if exact
            else ", so the result is approximate: it is exact only where the regimes share a mean."
        )
    if spec.regimes > 1 and np.ptp(records["delta"]):
        yield "delta switches, so the result is approximate: it is exact only for a shared power."
    if isinstance(spec.intercept, States):
        yield (
            "The states depend on the returns, so each is judged as if it lasted for ever. The "
            "variance is that of the most turbulent state."
        )
    elif spec.intercept:
        yield "The intercept is taken at its last value, which forecasts hold."
    if spec.variance_x:
        yield "The variance regressors are taken at their sample means."
    if spec.ar or spec.ma or spec.in_mean or spec.mean_x:
        yield "The variance is that of the residuals: the moving part of the mean is left out."
    if spec.seasonal:
        yield "The variance is that of the returns divided by their time-of-day factor."
