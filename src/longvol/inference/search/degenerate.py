"""Points of high likelihood that are not optima: runaway filters and collapsed regimes."""

import math

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.objective import Objective
from longvol.inference.likelihood.sample import Sample
from longvol.inference.optimize.problem import Programs
from longvol.kernels.compiler.program import Program, bind
from longvol.models.layout import Layout

# The most that ln h may respond to omega, and the most `hidden_variance`.
_LIMIT = 100.0
_RESTRAINT_FROM = 25.0
_STEP = 1e-7
# The exact response jumps whenever a shock changes sign; over a wider step it is continuous.
_WIDE_STEP = 1e-3
_HUGE = 1e12  # The response of a filter that fails.
_LEAST_VARIANCE = 1e-16
_DEEPEST_DIP = 20.0
_PILED = math.log(15)


def _moved_variances(likelihood: Likelihood, theta: Floats, step: float) -> Floats:
    """Each h_t after a step in omega, over what it was. Its log over the step is its response."""
    omegas = np.array([p.role == "omega" for p in likelihood.layout.parameters])
    if likelihood.is_at(theta) or likelihood.filter(theta):
        ratios = likelihood.variance.copy()
        if likelihood.filter(theta + step * omegas):
            return np.divide(likelihood.variance, ratios, out=ratios)
    return np.full(1, math.inf)


def on_spike(likelihood: Likelihood, theta: Floats) -> bool:
    if not _can_run_away(likelihood):
        return False
    ratios = _moved_variances(likelihood, theta, _STEP)
    return max(ratios.max(), 1 / ratios.min()) > math.exp(_LIMIT * _STEP)


def hidden_variance(likelihood: Likelihood) -> float:
    """After `value`: the largest predicted variance over the largest squared residual.

    A regime that the chain all but never enters can hide any variance from the likelihood.
    """
    mixture = (likelihood.predicted[:, :-1] * likelihood.variance).sum(axis=0)
    return float(mixture.max() / np.square(likelihood.resid).max())


def _piling(likelihood: Likelihood) -> float:
    """After `value`: the highest density, over half of that from which a collapse is looked for."""
    return 2 * math.exp(likelihood.log_density.max() - _PILED) * likelihood.sample.scale


def obstacle(objective: Objective, x: Floats) -> str:
    """What a climb that was held back at x had been heading for."""
    objective.run_at(x)
    if (
        objective.likelihood.regimes > 1
        and hidden_variance(objective.likelihood) > _RESTRAINT_FROM / 2
    ):
        return "hidden variance"
    spike = _can_run_away(objective.likelihood) and _piling(objective.likelihood) < 0.9
    return "spike" if spike else "collapse"


def is_sound(objective: Objective, x: Floats) -> bool:
    """False on a spike, and where a regime has blown up or collapsed onto a few equal returns."""
    likelihood = objective.likelihood
    if not objective.run_at(x) or _collapsed(likelihood) or _early_dip(likelihood) > _DEEPEST_DIP:
        return False
    if likelihood.regimes > 1:
        if hidden_variance(likelihood) > _LIMIT:
            return False
        if _can_run_away(likelihood) and _has_vanished(likelihood):
            return False
    return not on_spike(likelihood, objective.space.theta(x))


def is_fitted_exactly(objective: Objective, x: Floats) -> bool:
    """Whether the mean leaves next to no residual, so that no variance is the right one."""
    if not objective.layout.spec.mean_x or not objective.run_at(x):
        return False
    return bool(np.abs(objective.likelihood.resid).max() < 1e-3 * objective.sample.scale)


def _early_dip(likelihood: Likelihood) -> float:
    records, usual = likelihood.coefficients.records, likelihood.sample.scale**2
    return likelihood.spec.variance.startup_dip(records, likelihood.variance, usual)


def _can_run_away(likelihood: Likelihood) -> bool:
    return likelihood.spec.variance.has("runs away")


def _has_vanished(likelihood: Likelihood) -> bool:
    return bool(likelihood.variance.min() < _LEAST_VARIANCE * likelihood.sample.scale**2)


def _collapsed(likelihood: Likelihood) -> bool:
    """The density itself is judged, since a shape parameter can pile it up as a variance can."""
    sample = likelihood.sample
    piled = _PILED - math.log(sample.scale)
    if likelihood.log_density.max() <= piled:
        return False
    if likelihood.regimes == 1:
        # Ties are left to the notes: with one regime there is no other optimum to prefer.
        heights = likelihood.log_density[0]
        return bool(heights.max() > piled + 2 * _PILED and np.sum(heights > piled + _PILED) < 3)
    for held, heights in zip(likelihood.smoothed() > 0.5, likelihood.log_density, strict=True):
        returns = sample.returns[held & (heights > piled)]
        if len(returns) and (2 * len(returns) > held.sum() or heights.max() > piled + _PILED):
            tied = np.mean(returns == np.median(returns)) > 0.5
            if tied or len(returns) < 10:
                return True
    return False


class Restrained(Objective):
    """The log-likelihood less a penalty that starts well short of any unsound point.

    Its optimum is the likelihood's highest point at that distance from one. The penalty costs
    several passes, so it serves only when the plain ascents all end unsound.
    """

    in_lanes = False

    def __init__(self, layout: Layout, sample: Sample, start: Floats, stiffness: float) -> None:
        super().__init__(layout, sample)
        self._stiffness = stiffness
        # A start beyond the usual distance must not be pushed below its own likelihood.
        self._free = np.maximum(self._sizes_at(start), 1)

    def make_programs(self) -> Programs:
        plain = super().make_programs()
        return plain._replace(
            value=Program(bind(self._measure), *plain.value, bind(self._penalise)),
            gradient=Program(*plain.gradient, bind(self._penalise_gradient)),
        )

    def _measure(self) -> None:
        self._excess = self._excess_at(self.trial.x)

    def _penalise(self) -> bool:
        self.trial.value[0] -= self._stiffness * max(self._excess, 0) ** 2
        return math.isfinite(self.trial.value[0])

    def _penalise_gradient(self) -> None:
        if self._excess > 0:
            steps = np.where(self.trial.x + 1e-6 > self.upper, -1e-6, 1e-6)
            moved = np.array([self._excess_at(self.trial.x + step) for step in np.diag(steps)])
            slopes = (moved - self._excess) / steps
            self.trial.gradient[:] -= 2 * self._stiffness * self._excess * slopes

    @np.errstate(all="ignore")  # A wild trial point is rejected by its value.
    def _excess_at(self, x: Floats) -> float:
        return math.log((self._sizes_at(x) / self._free).max())

    def _sizes_at(self, x: Floats) -> Floats:
        """Each sign of an unsound point, over the size at which its restraint starts."""
        likelihood, theta, sizes = self.likelihood, self.space.theta(x), np.full(4, 0.01)
        if _can_run_away(likelihood):
            # The eighth-power norm is a smooth stand-in for the largest response.
            responses = np.log(_moved_variances(likelihood, theta, _WIDE_STEP)) / _WIDE_STEP
            squares = np.minimum(responses, _HUGE) ** 2
            sizes[0] = (np.square(squares * squares).sum() + 1) ** 0.125 / _RESTRAINT_FROM
        if math.isfinite(likelihood.value(theta)):
            sizes[1], sizes[3] = _piling(likelihood), 4 * _early_dip(likelihood) / _DEEPEST_DIP
            if likelihood.regimes > 1:
                sizes[2] = hidden_variance(likelihood) / _RESTRAINT_FROM
        return sizes
