"""`stationary=True` and `variance_targeting=True`, for any family that knows its long run."""

from collections.abc import Callable

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.offsets import mean_design
from longvol.inference.likelihood.sample import Sample
from longvol.inference.optimize.problem import in_python
from longvol.kernels.compiler.program import Program
from longvol.models.layout import Layout
from longvol.models.spec import Spec

# How far inside the stable region an estimate stays: well beyond the reach of `_STEP`.
_INSIDE = 1e-4
_STEP = 1e-7
# Outside the stable region no intercept meets the target, but a trial point needs some value.
_LEAST_INTERCEPT = 1e-12
_FARTHEST = 10.0


class Stationarity:
    """A constraint that keeps `stability()` stable."""

    def __init__(self, layout: Layout) -> None:
        self.texts = ["the variance has a finite long-run level"]
        self._coefficients = Coefficients(layout)

    def margins(self, theta: Floats) -> Floats:
        return np.array([self._margin(theta)])

    def programs(self, theta: Floats, margins: Floats, normals: Floats) -> tuple[Program, Program]:
        def slopes(at: Floats) -> Floats:
            return _slopes(self._margin, self._coefficients.layout, at)[None]

        return in_python(self.margins, theta, margins), in_python(slopes, theta, normals)

    def _margin(self, theta: Floats) -> float:
        spec, process = self._coefficients.layout.spec, self._coefficients.set(theta).process
        least = min(spec.variance.stability_margin(process.held(label)) for label in spec.labels)
        return max(least - _INSIDE, -_FARTHEST)


class VarianceTarget:
    """The intercept at which the model's long-run variance is that of the sample's residuals."""

    def __init__(self, layout: Layout, sample: Sample) -> None:
        self._coefficients, (self._position,) = Coefficients(layout), layout.tied
        self._variance = _residual_variance(layout.spec, sample)

    @np.errstate(all="ignore")
    def tie(self, theta: Floats, jacobian: Floats) -> None:
        """Put the intercept into theta, and its derivative by x into the jacobian."""
        theta[self._position] = 1.0
        slopes = _slopes(self._intercept, self._coefficients.layout, theta)
        jacobian[self._position] = slopes @ jacobian
        theta[self._position] = self._intercept(theta)

    def _intercept(self, theta: Floats) -> float:
        """The long-run variance is a multiple of the intercept, which is one in theta."""
        family = self._coefficients.layout.spec.variance
        process = self._coefficients.set(theta).process
        multiple = family.long_run(process, np.zeros(1), *family.radius(process)).variance
        return self._variance * max(1 / multiple if multiple > 0 else 0, _LEAST_INTERCEPT)


def _residual_variance(spec: Spec, sample: Sample) -> float:
    """About the least-squares mean, on the days that the variance equation describes."""
    days = sample.returns != 0 if spec.zero_share else slice(None)
    rows = [*mean_design(spec, sample), *([np.ones(len(sample))] if spec.mean != "zero" else [])]
    design, returns = np.reshape(rows, (-1, len(sample))).T[days], sample.returns[days]
    fitted = design @ np.linalg.lstsq(design, returns, rcond=None)[0] if rows else 0.0
    return float(np.mean((returns - fitted) ** 2))


def _slopes(function: Callable[[Floats], float], layout: Layout, theta: Floats) -> Floats:
    """Central differences. Stability does not depend on the parameters that have a unit."""
    slopes = np.zeros(len(theta))
    for i in layout.free:
        parameter = layout.parameters[i]
        if parameter.scaling == "none":
            lowest, highest = parameter.search_range
            above, below = theta.copy(), theta.copy()
            above[i], below[i] = min(theta[i] + _STEP, highest), max(theta[i] - _STEP, lowest)
            slopes[i] = (function(above) - function(below)) / (above[i] - below[i] or _STEP)
    return slopes
