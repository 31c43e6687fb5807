"""The log-likelihood of any model and its analytic gradient, as a chain of kernels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.offsets import InterceptOffset, mean_design, products
from longvol.inference.likelihood.sample import FilterState, Sample
from longvol.kernels import density
from longvol.kernels.markov import hamilton_filter, kim_smoother
from longvol.kernels.products import combine
from longvol.kernels.records import COEFFICIENTS, FEEDBACK, Workspace, zeros
from longvol.kernels.residuals import center, startup_back
from longvol.models.layout import Layout
from longvol.parts.chain import stationary, stationary_back
from longvol.parts.distributions import PARAMETERS

_DENSITIES = {
    "normal": density.normal_density,
    "t": density.student_density,
    "skewt": density.skewed_student_density,
    "ged": density.ged_density,
    "skewged": density.ged_density,
}


class Likelihood:
    """A workspace for one model on one sample; each thread needs its own.

    After `value`, its arrays describe the filter at those parameters, with a row per regime.
    `searching` uses the cheaper fractional filter. With `carry`, the sample continues an earlier
    one: there is no start-up, and the intercept's clock stands still.
    """

    def __init__(
        self,
        layout: Layout,
        sample: Sample,
        *,
        searching: bool = False,
        carry: FilterState | None = None,
    ) -> None:
        self.layout, self.sample, self._carry = layout, sample, carry
        self.searching = searching
        self.spec = spec = layout.spec
        nobs = len(sample)
        self.coefficients = Coefficients(layout, nobs if searching else None)
        self.regimes = regimes = spec.regimes
        self._kernels, self._records = self.coefficients.kernels, self.coefficients.records
        self._gradients = zeros(len(self._records), self._records.dtype)
        self._shared_gradients = self._gradients.view(COEFFICIENTS)
        self._states, self._rings = self.coefficients.empty_state()
        self._state_numbers = self._states.view(np.float64)
        self._gradient_numbers = self._gradients.view(np.float64)
        self._returns = np.require(sample.returns[None], np.float64, ["C", "W"])
        self._density = _DENSITIES[spec.dist]
        self.zero = sample.returns == 0 if spec.zero_share else np.zeros(nobs, bool)
        estimated = self._kernels.start and spec.presample is None and not carry
        self._startup_days = nobs - int(np.count_nonzero(self.zero)) if estimated else 0
        self._records["startup"] = spec.presample or 0.0

        labelled = spec.labelled and sample.labels is not None
        self.labels = np.asarray(sample.labels, np.intp) if labelled else np.zeros(nobs, np.intp)
        self._general = None if spec.plain and not labelled else self.labels
        self._past_returns = carry.past_returns if carry else np.zeros(spec.ar)
        self._mean_design = mean_design(spec, sample, self._past_returns)
        self.offset = np.zeros((regimes, nobs))
        self.intercept = None
        if InterceptOffset.needed(spec):
            clock = np.ones(nobs) if carry else np.arange(1, nobs + 1) / nobs
            self.intercept = InterceptOffset(spec, sample.variance_x, clock)

        self.resid, self.variance = np.empty((2, regimes, nobs))
        self._resid_bar, self._variance_bar = np.empty((2, regimes, nobs))
        self._tape = np.empty((self._kernels.tape_planes, regimes, nobs))
        self._log_measure = self._read_measure()
        self._surprise, self._surprise_bar = np.empty((2, regimes, len(self._log_measure)))
        self._work = Workspace(
            self._records,
            self._gradients,
            self._states,
            self._rings,
            self.offset,
            self.resid,
            self.variance,
            self._tape,
            self._resid_bar,
            self._variance_bar,
            self.zero,
            self._log_measure,
            self._surprise,
            self._surprise_bar,
        )
        # Residuals before MA terms and the premium, from which the start-up value is taken.
        self._raw = np.empty((regimes, nobs)) if spec.ma or spec.in_mean else self.resid
        self.log_density, by_nu, by_skew = np.empty((3, regimes, nobs))
        self._planes = self.log_density, self._resid_bar, self._variance_bar, by_nu, by_skew
        self._shape_routes = [
            ({"nu": by_nu, "skew": by_skew}[p.base], self._gradients[p.base][:regimes])
            for p in PARAMETERS[spec.dist]
        ]
        self._is_joint = spec.variance.has("measure density")
        # What is maximised: with a measure's equation, the density of the return and the measure.
        self.joint_density = np.empty((regimes, nobs)) if self._is_joint else self.log_density
        self._smoothed = np.ones((regimes, nobs if self._is_joint or regimes > 1 else 0))
        self.terms = self.joint_density[0] if regimes == 1 else np.empty(nobs)
        # The very array last given to `value`: until the next filter, and until the gradient too.
        self.filtered: Floats | None = None
        self.evaluated: Floats | None = None
        if regimes > 1:
            self.predicted = np.empty((regimes, nobs + 1))
            self.evidence = np.empty((regimes, nobs))
            self._scratch, self._unrolled = np.empty(nobs), tuple(range(regimes))
            self._transition_bar = self._gradients["transition"][:regimes, :regimes]

    def value(self, theta: Floats) -> float:
        """The log-likelihood, or minus infinity where a recursion leaves its range."""
        if not self.filter(theta):
            return -math.inf
        self._density(self.coefficients.shapes, self.resid, self.variance, self._planes)
        shared = self.coefficients.shared
        if self.spec.zero_share:
            density.allow_for_zeros(shared, self.zero, self._planes)
        if self._is_joint:
            density.joint_density(
                shared, self._log_measure, self._surprise, self.log_density, self.joint_density
            )
        if self.regimes > 1:
            self._transition = transition = self.coefficients.transition
            self.predicted[:, 0] = self._carry.predicted if self._carry else stationary(transition)
            hamilton_filter(
                self._unrolled,
                self.joint_density,
                transition,
                self.predicted,
                self.evidence,
                self.terms,
                self._scratch,
            )
        total = float(np.add.reduce(self.terms))
        self.filtered = self.evaluated = theta
        return total if abs(total) < 1e200 else -math.inf

    def filter(self, theta: Floats) -> bool:
        """Fill `resid` and `variance` alone."""
        self.filtered = self.evaluated = None
        records = self.coefficients.set(theta).records
        self._fill_residuals()
        if self.intercept:
            self.intercept.fill(records, self.offset)
            if self._carry and not self.spec.variance.log_intercept:
                np.maximum(self.offset, -self._omega(), out=self.offset)
        if self._carry:
            self._states[:], self._rings[:] = self._carry.states, self._carry.rings
        else:
            self._clear_state()
            if self._kernels.start:
                self._kernels.start(records, self._states, self._rings)
        return self._kernels.forward(self._work, self._general)

    def gradient(self) -> Floats:
        """By every parameter, fixed ones too. Call it once, straight after a finite `value`."""
        records, gradients, regimes = self._records, self._gradients, self.regimes
        self._gradient_numbers.fill(0)
        self.evaluated = None
        if regimes > 1:
            smoothed, transition_bar, first_bar = self._smooth()
            transition_bar += stationary_back(self._transition, first_bar)
            self._transition_bar[:] = transition_bar
            self._resid_bar *= smoothed
            self._variance_bar *= smoothed
        for plane, gradient in self._shape_routes:
            if regimes > 1:
                gradient[:] = products(plane, smoothed).diagonal()
            else:
                gradient[0] = np.add.reduce(plane[0])
        if self._is_joint:
            density.joint_density_back(
                self.coefficients.shared,
                self._shared_gradients,
                self._log_measure,
                self._surprise,
                self._smoothed,
                self._surprise_bar,
            )
        self._clear_state()
        self._kernels.backward(self._work, self._general)
        if self.intercept:
            self.intercept.back(records, self._variance_bar, gradients)
        self._residuals_back()
        return self.coefficients.back(gradients)

    def smoothed(self) -> Floats:
        """The smoothed probabilities after `value`, in an array that the next call reuses."""
        return self._smooth()[0]

    def log_scores(self) -> Floats:
        """After `value`: the log density of each return alone, given the past."""
        if not self._is_joint:
            return self.terms
        with np.errstate(divide="ignore"):
            weights = np.log(self.predicted[:, :-1]) if self.regimes > 1 else 0.0
        return np.logaddexp.reduce(self.log_density + weights, axis=0)

    def mean(self) -> Floats:
        """Each day's conditional mean, which, unlike returns - resid, has not seen the day."""
        mean = self._records["mu"][: self.regimes, None] + self._mean_terms()
        return mean if self._raw is self.resid else mean + self._tape[FEEDBACK]

    def series(self) -> dict[str, Floats]:
        """The paths that the family shows beside the variance."""
        return {name: self._tape[plane].copy() for name, plane in self.spec.variance.series.items()}

    def omega_path(self) -> Floats:
        return self._omega() + self.offset

    def intercept_at(self, theta: Floats) -> Floats:
        """omega_t at other parameters, without running the filter."""
        self.evaluated = None
        records = self.coefficients.set(theta).records
        if self.intercept:
            self.intercept.fill(records, self.offset)
        return self.omega_path()

    def startup(self) -> Floats:
        """Each regime's pre-sample value."""
        return self._records["startup"][: self.regimes].copy()

    def carry(self) -> FilterState:
        """The state after the last return. Call it after `value` and before `gradient`."""
        returns = np.concatenate([self._past_returns, self.sample.returns[-self.spec.ar - 1 :]])
        return FilterState(
            self._states.copy(),
            self._rings.copy(),
            self.predicted[:, -1].copy() if self.regimes > 1 else np.ones(1),
            returns[len(returns) - self.spec.ar :],
        )

    def _read_measure(self) -> Floats:
        """Give ln x as the steps see it, and put what their start-up needs into the records."""
        measure, records = self.sample.measure, self._records
        if not self.spec.needs_measure or measure is None:
            return np.full(len(self.sample) if self.spec.needs_measure else 0, math.nan)
        if not self._carry and len(present := measure[measure > 0]):
            records["mean_measure"], records["least_measure"] = present.mean(), present.min()
            records["mean_log_measure"] = math.log(self.sample.measure_scale)
        # The measure's equation needs z, which a zero day does not have.
        unusable = self.zero & self.spec.variance.has("measure density")
        return np.where(unusable, math.nan, self.sample.log_measure)

    def states_by_day(self, theta: Floats) -> Iterator[FilterState]:
        """The state before each return of a sample that continues an earlier one."""
        if not (self._carry and math.isfinite(self.value(theta))):
            raise ValueError("only a sound filter with an earlier state can be retraced")
        self._fill_residuals()
        self._states[:], self._rings[:] = self._carry.states, self._carry.rings
        returns = np.concatenate([self._past_returns, self.sample.returns])
        predicted = self.predicted.T.copy() if self.regimes > 1 else np.ones((len(returns), 1))
        for t, day in enumerate(_by_day(self._work)):
            past = returns[t : t + self.spec.ar]
            numbers = self._state_numbers.copy()
            yield FilterState(
                numbers.view(self._states.dtype), self._rings.copy(), predicted[t], past
            )
            self._kernels.forward(day, None if self._general is None else self.labels[t : t + 1])

    def _omega(self) -> Floats:
        omega = self._records["omega"]
        return omega[self.labels][None] if self.spec.labelled else omega[: self.regimes, None]

    def _clear_state(self) -> None:
        self._state_numbers.fill(0)
        self._rings.fill(0)

    def _mean_terms(self) -> Floats:
        terms = self._records["mean_terms"][: self.regimes, : len(self._mean_design)]
        total = np.empty_like(self._raw)
        combine(np.ascontiguousarray(terms), self._mean_design, total)
        return total

    def _fill_residuals(self) -> None:
        returns = self._returns - self._mean_terms() if len(self._mean_design) else self._returns
        center(self.coefficients.shared, returns, self.zero, self._startup_days, self._raw)
        if self._raw is not self.resid:
            self.resid[:] = self._raw

    def _residuals_back(self) -> None:
        """The kernels gave mu's adjoint through the recursion; add the other terms and routes."""
        gradients, regimes, raw_bar = self._gradients, self.regimes, self._resid_bar
        if self._startup_days:
            startup_back(self._shared_gradients, self._startup_days, self._raw, raw_bar)
        if terms := len(self._mean_design):
            gradients["mean_terms"][:regimes, :terms] = -products(raw_bar, self._mean_design)

    def _smooth(self) -> tuple[Floats, Floats, Floats]:
        transition_bar, first_bar = np.empty_like(self._transition), np.empty(self.regimes)
        kim_smoother(
            self._unrolled,
            self._transition,
            self.predicted,
            self.evidence,
            self._smoothed,
            transition_bar,
            first_bar,
        )
        return self._smoothed, transition_bar, first_bar


def _by_day(work: Workspace) -> Iterator[Workspace]:
    """For each day, the same records and rings with a copy of that day's part of the rest."""
    lasting: tuple[Any, ...] = work[: work._fields.index("offset")]
    daily = [
        np.moveaxis(array, -1, 0).copy()[..., None] if array.size else [array] * len(work.zero)
        for array in work[len(lasting) :]
    ]
    return (Workspace(*lasting, *day) for day in zip(*daily, strict=True))
