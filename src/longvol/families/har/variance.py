"""HAR and LOG-HAR: their equations, regression, stability and forecasts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from longvol.arrays import Floats, Record, Records
from longvol.errors import InputError
from longvol.families.har import recursion
from longvol.families.har.recursion import MONTH, WEEK
from longvol.families.interface import (
    STABLE_BELOW,
    Kernels,
    LongRun,
    Process,
    Regression,
    Setting,
    Values,
    Variance,
)
from longvol.families.linear import autoregression_radius, impulse_response, with_news
from longvol.kernels.filters import adjoint_loop, filter_loop
from longvol.kernels.records import Horizon
from longvol.parts.parameters import SIGMA_X, Parameter, Slot, into

_SPANS = {"day": 1, "week": WEEK, "month": MONTH}
# Ten for each coefficient.
_FEWEST_DAYS = 40
# A stable HAR's response to a shock has died out by then.
_LAGS = 20_000


@dataclass(frozen=True)
class Har(Variance):
    """The heterogeneous autoregression of Corsi (2009), for y = x in HAR and y = ln x in LOG-HAR.

        y_t = omega + day y_(t-1) + week mean(y_(t-1..t-5)) + month mean(y_(t-1..t-22)) + error

    Least squares gives these four, without the first 22 days and those with no measure. In the
    means a missing y is the last one present, and before the sample it is the sample's mean. h_t
    is `scale` times the fitted x, floored at the sample's least; the returns' likelihood gives
    `scale`. `sigma_x` is the deviation of ln x about its fit, which simulations draw from.
    """

    logarithmic: bool = False

    family = "HAR"
    traits = frozenset({"ma", "in_mean", "measure", "plain"})
    kernels = Kernels(
        recursion.COEFFICIENTS,
        recursion.STATE,
        recursion.SLOPE + 1,
        filter_loop(recursion.STEPS, recursion.keep),
        adjoint_loop(recursion.news_back, recursion.variance_back),
        recursion.STEPS,
        recursion.start,
    )
    regressed = ("omega", *_SPANS, "sigma_x")

    @property
    def log_intercept(self) -> bool:
        return self.logarithmic

    def why_not(self, option: str) -> str:
        return f"{self.name} is a plain regression on the measure's past, unlike R-FIEGARCH"

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                "omega", into("omega"), scaling="log measure" if self.logarithmic else "measure"
            ),
            *(Parameter(name, into(name)) for name in _SPANS),
            SIGMA_X,
            Parameter(
                "scale",
                into("scale"),
                0,
                ends="(]",
                search=(1e-8, 1e8),
                transform="log",
                scaling="per measure",
            ),
        ]

    def constants(self) -> dict[Slot, float]:
        return super().constants() | {Slot("logarithmic"): float(self.logarithmic)}

    def resting_variance(self, records: Records, omega: Floats) -> Floats:
        mean = omega / max(1 - _loads(records[0]).sum(), 1e-3)
        return records["scale"] * (np.exp(mean.clip(-100, 100)) if self.logarithmic else mean)

    def regress(self, measure: Floats, fixed: Mapping[str, float], robust: bool) -> Regression:
        # In the measure's own unit, so that the columns are of one size.
        unit = 1.0 if self.logarithmic else float(np.nanmean(measure))
        y, design = _design(np.log(measure) if self.logarithmic else measure / unit)
        design[:, 0] /= unit
        names = ("omega", *_SPANS)
        free = np.array([name not in fixed for name in names])
        columns = design[:, free]
        sizes = np.linalg.norm(columns, axis=0)
        if len(y) < _FEWEST_DAYS or (free.any() and np.linalg.cond(columns / sizes) > 1e8):
            raise InputError(
                f"{self.name} needs a measure that varies, on at least {_FEWEST_DAYS} days after "
                f"the first {MONTH}. Use a longer sample, or a model of returns alone."
            )
        loads = np.array([fixed.get(name, 0.0) for name in names])
        inverse = np.linalg.pinv(columns / sizes) / sizes[:, None]
        loads[free] = inverse @ (y - design @ loads)
        fitted = design @ loads
        squares = (y - fitted) ** 2 if robust else np.sum((y - fitted) ** 2) / (len(y) - free.sum())
        values = {name: float(load) for name, load in zip(names, loads, strict=True)}
        covariance = (inverse * squares) @ inverse.T
        errors = y - fitted if self.logarithmic else np.log(y / np.maximum(fitted, y.min()))
        values["sigma_x"] = max(float(errors.std()), SIGMA_X.search_range[0])
        if "sigma_x" not in fixed:
            covariance = np.pad(covariance, (0, 1))
            covariance[-1, -1] = np.var((errors - errors.mean()) ** 2) / (4 * errors.var() * len(y))
        return Regression({name: values[name] for name in values if name not in fixed}, covariance)

    def usual_start(self, setting: Setting) -> Values:
        return {"scale": setting.scale**2 / setting.measure_scale}

    def other_start(self, setting: Setting, attempt: int, rng: np.random.Generator) -> Values:
        """The likelihood has one peak in `scale`."""
        return self.usual_start(setting)

    def radius(self, process: Process) -> tuple[float, bool]:
        radius = autoregression_radius(_loads(process.records[0]))
        return radius, radius < STABLE_BELOW

    def persistence(self, process: Process, radius: float) -> float:
        return radius

    def long_run(self, process: Process, offset: Floats, radius: float, stable: bool) -> LongRun:
        c, note = process.records[0], "The radius is the persistence of the measure's regression."
        if not stable:
            return LongRun(math.inf, [note, "It is not below 1, so the measure has no mean."])
        mean = c["omega"] / (1 - _loads(c).sum())
        if self.logarithmic:
            mean = math.exp(min(mean + _spreads(c, _LAGS).sum(), 700))
        return LongRun(float(c["scale"] * mean), [note])

    def forecasts_exactly(self, process: Process, one_mean: bool, resampled: bool) -> bool:
        return True

    def expected_variances(self, process: Process, horizon: Horizon) -> Floats:
        """The regression is iterated. In logs, half the forecast's extra variance is added."""
        iterated = super().expected_variances(process, horizon)
        if not self.logarithmic:
            return iterated
        spreads = _spreads(process.records[0], iterated.shape[-1])
        return with_news(iterated, spreads[:, None], np.ones(1), 0.0)


def _design(y: Floats) -> tuple[Floats, Floats]:
    """The days that the regression uses, and for each a constant and the three means."""
    present = ~np.isnan(y)
    last = np.maximum.accumulate(np.where(present, np.arange(len(y)), -1))
    filled = np.where(last < 0, np.nanmean(y), y[last])
    days = np.flatnonzero(present[MONTH:]) + MONTH
    means = [np.convolve(filled, np.full(span, 1 / span))[days - 1] for span in _SPANS.values()]
    return y[days], np.column_stack([np.ones(len(days)), *means])


def _loads(c: Record) -> Floats:
    """On each of the month's lags."""
    return np.sum([c[name] / span * (np.arange(MONTH) < span) for name, span in _SPANS.items()], 0)


def _spreads(c: Record, lags: int) -> Floats:
    """Half the variance that one day's error adds to the fitted ln x at each lag."""
    return (impulse_response(_loads(c), _loads(c), lags) * c["sigma_x"]) ** 2 / 2


VARIANCES = (Har("HAR"), Har("LOG-HAR", logarithmic=True))
