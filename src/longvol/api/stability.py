"""Stability at given parameters, with what the result assumes, in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from longvol.api.simulation import MAX_SIMULATED
from longvol.arrays import Floats
from longvol.checks import random_seed, whole_number
from longvol.inference.dynamics.responses import log_family_variance
from longvol.inference.dynamics.simulate import (
    draw_shocks,
    draw_variants,
    first_carry,
    offsets,
    run_paths,
)
from longvol.inference.dynamics.stability import mean_level, published_radius, radius_and_verdict
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.constraints import require_admissible
from longvol.inference.likelihood.sample import Sample
from longvol.models.layout import layout_of
from longvol.models.options import check_fixed
from longvol.models.presets import name_of
from longvol.models.spec import Spec
from longvol.models.values import as_theta, count_numbered, sized_by
from longvol.parts.chain import stationary
from longvol.parts.intercepts import Segments, States
from longvol.report.summary import Summary
from longvol.text import number

_BURN = 2000
_SIMULATE = "running_moments() estimates it by simulation."
_UNKNOWN = f"The variance has no closed form; {_SIMULATE}"


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Whether a model's volatility has a long-run level, and which.

    Attributes
    ----------
    stable
        In the level family and blends, whether the variance is finite. In the log family, whether
        the log variance is stationary.
    radius
        In the level family and blends, the spectral radius that is below 1 exactly when the model
        is stable. In the log family, the persistence of the short-memory part.
    variance
        The unconditional variance. It is NaN only where `notes` says that there is no formula.
    paper_radius
        For ST-, MSST- and MS-HYGARCH, the radius in Theorem 3.1 of Mohammadi Basatini and
        Rezakhah (2019); otherwise None. It does not decide `stable`.
    notes
        What the result means, and where its assumptions fail.
    """

    stable: bool
    radius: float
    variance: float
    paper_radius: float | None
    notes: tuple[str, ...]
    _spec: Spec
    _theta: Floats
    _offset: Floats

    def running_moments(self, nobs: int = 2000, *, seed: int | None = None) -> pd.DataFrame:
        """The moments of the first n of `nobs` simulated residuals, for each n.

        Columns m2, m3 and m4 are the means of their powers, and kurtosis is m4 / m2^2. A moment
        that exists settles down; one that does not keeps jumping.
        """
        nobs = whole_number(nobs, "nobs", 1, MAX_SIMULATED)
        rng, steps = np.random.default_rng(random_seed(seed)), _BURN + nobs
        spec = self._spec
        coefficients = Coefficients(layout_of(spec)).set(self._theta)
        shares, label = stationary(coefficients.transition), last_label(spec)
        variants = label + draw_variants(shares, coefficients.transition, rng, (1, steps))
        omega = coefficients.records["omega"][label : label + coefficients.rows] + self._offset
        paths = run_paths(
            coefficients,
            first_carry(coefficients, omega),
            np.repeat(self._offset[:, None], steps, axis=1),
            np.zeros((coefficients.copies, steps)),
            variants,
            draw_shocks(coefficients, variants, rng),
        )
        means = coefficients.records["mu"][: spec.regimes]
        resid = (paths.returns - paths.mean)[0, _BURN:]
        resid += (means - shares @ means)[variants[0, _BURN:] - label]
        counts = pd.RangeIndex(1, nobs + 1, name="nobs")
        table = pd.DataFrame({f"m{k}": np.cumsum(resid**k) / counts for k in (2, 3, 4)}, counts)
        return table.assign(kurtosis=table["m4"] / table["m2"] ** 2)

    def _summary(self) -> Summary:
        facts = {"radius": _figure(self.radius), "variance": _figure(self.variance)}
        if self.paper_radius is not None:
            facts["Theorem 3.1 radius"] = _figure(self.paper_radius)
        title = f"{name_of(self._spec)} is {'stable' if self.stable else 'not stable'}"
        return Summary(title, facts, (), self.notes)

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()


def stability_at(spec: Spec, values: dict[str, float]) -> Stability:
    """At parameters given by name, which also set an open number of intercept terms."""
    spec = sized_by(spec, values)
    if spec.open_ended:
        spec = replace(spec, intercept=Segments(range(1, count_numbered(values, "omega_"))))
    check_fixed(spec)
    layout = layout_of(spec)
    theta = as_theta(layout, values)
    require_admissible(layout, theta)
    return stability_of(spec, theta, Sample(np.zeros(1)))


def stability_of(spec: Spec, theta: Floats, sample: Sample) -> Stability:
    """At checked parameters. `sample` gives the regressors' means."""
    coefficients = Coefficients(layout_of(spec)).set(theta)
    offset = resting_offset(coefficients, sample)
    radius, stable = radius_and_verdict(coefficients)
    measure = _log_variance if spec.family == "log" else _level_variance
    variance, meaning = measure(coefficients, offset, radius, stable)
    notes = [*meaning, *_assumptions(coefficients)]
    published = None
    if spec.variance.name == "ST-HYGARCH" or name_of(spec) == "MS-HYGARCH":
        published = published_radius(coefficients)
        notes.append(
            "The Theorem 3.1 radius is that of Mohammadi Basatini and Rezakhah (2019). It comes "
            "from an upper bound on the variance, so it can be 1 or more for a stable model."
        )
    return Stability(stable, radius, variance, published, tuple(notes), spec, theta, offset)


def resting_offset(coefficients: Coefficients, sample: Sample) -> Floats:
    """What is added to omega at the end of the sample, with the regressors at their means."""
    mean_x, variance_x = (
        x.sum(axis=1, keepdims=True) / len(sample) for x in (sample.mean_x, sample.variance_x)
    )
    return offsets(coefficients, Sample(np.zeros(1), mean_x, variance_x), np.ones(1))[0][:, 0]


def last_label(spec: Spec) -> int:
    return spec.variants - 1 if spec.labelled else 0


def _level_variance(
    coefficients: Coefficients, offset: Floats, radius: float, stable: bool
) -> tuple[float, list[str]]:
    spec, records = coefficients.layout.spec, coefficients.records
    power = float(records["delta"][last_label(spec)])
    moment = "variance" if power == 2 else f"mean of |return|^{power:.3g}"
    if math.isinf(radius):
        return math.nan, [f"delta is not below nu, so the {moment} is infinite. {_UNKNOWN}"]
    if not stable:
        notes = [f"The radius is not below 1, so the {moment} is not finite."]
        if spec.variance.long_memory and abs(radius - 1) < 1e-8:
            notes.append(
                "That is so by construction when tau = 1 and d > 0, because the weights of past "
                "shocks sum to one. Forecasts over any finite horizon are still finite."
            )
        return (math.inf, notes) if power <= 2 else (math.nan, [*notes, _UNKNOWN])
    level = max(mean_level(coefficients, offset, last_label(spec)), 0.0)
    if power != 2:
        return math.nan, [
            f"The recursion runs on h^(delta/2), so the radius says that the {moment} is finite. "
            f"The usual level of h is {number(level ** (2 / power))}. {_UNKNOWN}"
        ]
    shares, means = stationary(coefficients.transition), records["mu"][: spec.regimes]
    return level + float(shares @ (means - shares @ means) ** 2), []


def _log_variance(
    coefficients: Coefficients, offset: Floats, radius: float, stable: bool
) -> tuple[float, list[str]]:
    spec, records = coefficients.layout.spec, coefficients.records
    notes = ["The radius is the persistence of the log variance's short-memory part."]
    if 0 < radius < 1 and not spec.variance.long_memory:
        half_life = math.log(0.5) / math.log(radius)
        notes[0] += f" A shock halves in {number(half_life, 3)} observations."
    lasting = records["d"][(records["tau"] == 1) & (records["truncation"] == 0)].max(initial=0)
    if not stable:
        cause = f"d = {lasting:.3f} is 0.5 or more" if lasting >= 0.5 else "It is not below 1"
        return math.inf, [*notes, f"{cause}, so the log variance is not stationary."]
    if lasting:
        notes.append(f"d = {lasting:.3f} is below 0.5: the memory is long, but stationary.")
    if spec.regimes > 1:
        return math.nan, [
            *notes,
            "Each regime is judged as if it lasted for ever. That is not exact, because an idle "
            f"regime's filter also sees the others' returns. {_UNKNOWN}",
        ]
    if math.isfinite(spec.news_limit):
        return math.nan, [*notes, f"With a news limit the variance is not computed; {_SIMULATE}"]
    variance = log_family_variance(coefficients, offset, last_label(spec), radius)
    if math.isinf(variance):
        notes.append(
            "The variance itself is infinite: the tails of the innovations are too heavy for "
            "exp(news) to have a mean."
        )
    return variance, notes


def _assumptions(coefficients: Coefficients) -> Iterator[str]:
    spec, records = coefficients.layout.spec, coefficients.records
    means = ("mu", "mean_terms")
    switching_mean = spec.regimes > 1 and any(np.ptp(records[x], axis=0).any() for x in means)
    smooth = spec.variance.name.startswith("ST-")
    if smooth and records["skew"].any():
        yield (
            "The result is approximate: it takes the mean weight to be one half, which holds "
            "exactly only for a symmetric distribution, and this one is skewed."
        )
    if switching_mean and spec.family != "log":
        plain = spec.variance.traits.news == "plain" and not (smooth or spec.ar or spec.mean_x)
        yield "The mean switches" + (
            ", so the variance includes the spread of the regimes' means."
            if plain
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


def _figure(value: float) -> str:
    return "infinite" if math.isinf(value) else number(value)
