"""The log-likelihood of any model and its analytic gradient, as a chain of kernels."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from longvol.arrays import Floats, Ints, Records
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.offsets import InterceptOffset, mean_design, presample_returns
from longvol.inference.likelihood.sample import FilterState, Sample
from longvol.kernels import density
from longvol.kernels.compiler.program import Program, Stage, bind
from longvol.kernels.markov import (
    Chain,
    fundamental_matrix,
    hamilton_filter,
    kim_smoother,
    read_transition,
)
from longvol.kernels.products import assign, combine
from longvol.kernels.records import COEFFICIENTS, FEEDBACK, Workspace, zeros
from longvol.kernels.residuals import center, center_back
from longvol.models.layout import Layout
from longvol.parts.distributions import PARAMETERS

_DENSITIES = {
    "normal": density.normal_density,
    "t": density.student_density,
    "skewt": density.skewed_student_density,
    "ged": density.ged_density,
    "skewged": density.ged_density,
}
_UNKNOWN, _NO_WEIGHTS = np.full(1, math.nan), np.empty((0, 0))


class Likelihood:
    """A workspace for one model on one sample; each thread needs its own.

    After `value`, its arrays describe the filter at those parameters, with a row per regime.
    `searching` uses the cheaper fractional filter. With `carry`, the sample continues an earlier
    one: there is no start-up, and the intercept's clock stands still.

    The programs do the same as the methods, for compiled callers: they read `theta`, and fill
    `total` and `slope`. `total` is NaN unless the arrays are those of a whole evaluation.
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
        self.theta, self.total = self.coefficients.theta, _UNKNOWN.copy()
        self.slope = np.empty(len(self.theta))
        self._returns = np.require(sample.returns, np.float64, ["C", "W"])
        self._density = _DENSITIES[spec.dist]
        self.zero = sample.returns == 0 if spec.zero_share else np.zeros(nobs, bool)
        estimated = self._kernels.start and spec.presample is None and not carry
        self._startup_days = nobs - int(np.count_nonzero(self.zero)) if estimated else 0
        self._records["startup"] = spec.presample or 0.0

        labelled = spec.labelled and sample.labels is not None
        self.labels = np.asarray(sample.labels, np.intp) if labelled else np.zeros(nobs, np.intp)
        self._general = None if spec.plain and not labelled else self.labels
        self._past_returns = carry.past_returns if carry else presample_returns(spec, sample)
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
        self._is_joint = spec.variance.has("measure density")
        # What is maximised: with a measure's equation, the density of the return and the measure.
        self.joint_density = np.empty((regimes, nobs)) if self._is_joint else self.log_density
        self.terms = self.joint_density[0] if regimes == 1 else np.empty(nobs)
        if regimes > 1:
            self.predicted = np.empty((regimes, nobs + 1))
            self.predicted[:, 0] = carry.predicted if carry else 0.0
            self.evidence, smoothed = np.empty((2, regimes, nobs))
            transition, fundamental = np.zeros((2, regimes, regimes))
            self._chain = Chain(transition, fundamental, self.predicted, self.evidence, smoothed)

    def value(self, theta: Floats) -> float:
        """The log-likelihood, or minus infinity where a recursion leaves its range."""
        self.theta[:] = theta
        return self.total.item() if self.value_program() else -math.inf

    def filter(self, theta: Floats) -> bool:
        """Fill `resid` and `variance` alone."""
        self.theta[:] = theta
        return self._filter_program()

    def gradient(self) -> Floats:
        """By every parameter, fixed ones too. Call it once, straight after a finite `value`."""
        self.gradient_program()
        return self.slope.copy()

    def smoothed(self) -> Floats:
        """The smoothed probabilities after `value`, in an array that the next call reuses."""
        self._smoother()
        return self._chain.smoothed

    @cached_property
    def _residual_program(self) -> Program:
        mean = self.coefficients.shared, self._returns, self._mean_design, self.zero
        stages = [bind(assign, self.total, _UNKNOWN), *self.coefficients.program]
        stages.append(bind(center, *mean, self._startup_days, self._raw))
        if self._raw is not self.resid:
            stages.append(_assign(self.resid, self._raw))
        return Program(*stages)

    @cached_property
    def _filter_program(self) -> Program:
        stages = [*self._residual_program]
        if self.intercept:
            stages.append(bind(self.intercept.fill, self._records, self.offset))
            if self._carry and not self.spec.variance.log_intercept:
                stages.append(bind(_keep_positive, self._records, self._rows(), self.offset))
        if self._carry:
            stages.append(_assign(self._states, self._carry.states))
            stages.append(_assign(self._rings, self._carry.rings))
        else:
            stages += self._clear_state
            if self._kernels.start:
                stages.append(bind(self._kernels.start, self._records, self._states, self._rings))
        return Program(*stages, bind(self._kernels.forward, self._work, self._general))

    @cached_property
    def value_program(self) -> Program:
        shapes, shared = self.coefficients.shapes, self.coefficients.shared
        stages = [bind(self._density, shapes, self.resid, self.variance, self._planes)]
        if self.spec.zero_share:
            stages.append(bind(density.allow_for_zeros, shared, self.zero, self._planes))
        if self._is_joint:
            parts = self._log_measure, self._surprise, self.log_density
            stages.append(bind(density.joint_density, shared, *parts, self.joint_density))
        if self.regimes > 1:
            stages += self._regime_filter()
        return Program(*self._filter_program, *stages, bind(density.add_up, self.terms, self.total))

    def _regime_filter(self) -> list[Stage]:
        chain, unrolled, stationary = self._chain, tuple(range(self.regimes)), int(not self._carry)
        stages = [bind(read_transition, self.coefficients.shared, chain.transition)]
        if stationary:
            stages.append(bind(fundamental_matrix, chain.transition, chain.fundamental))
        mix = bind(hamilton_filter, unrolled, self.joint_density, stationary, chain, self.terms)
        return [*stages, mix]

    @cached_property
    def gradient_program(self) -> Program:
        gradients, shape_count = self._shared_gradients, len(PARAMETERS[self.spec.dist])
        stages = [_clear(gradients), *self._clear_state]
        weights: Floats = _NO_WEIGHTS
        if self.regimes > 1:
            stages, weights = [*stages, *self._smoother], self._chain.smoothed
        stages.append(bind(density.density_back, self._planes, weights, shape_count, gradients))
        if self._is_joint:
            measure = self.coefficients.shared, gradients, self._log_measure, self._surprise
            stages.append(bind(density.joint_density_back, *measure, weights, self._surprise_bar))
        stages.append(bind(self._kernels.backward, self._work, self._general))
        if self.intercept:
            stages.append(bind(self.intercept.back, self._records, self._variance_bar, gradients))
        mean = self._mean_design, self._startup_days, self._raw, self._resid_bar
        stages.append(bind(center_back, gradients, *mean))
        return Program(*stages, *self.coefficients.back(gradients, self.slope))

    @cached_property
    def _smoother(self) -> Program:
        unrolled = tuple(range(self.regimes))
        return Program(bind(kim_smoother, unrolled, self._chain, self._shared_gradients))

    @cached_property
    def _clear_state(self) -> list[Stage]:
        return [_clear(self._states), _clear(self._rings)]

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
        return self._records["omega"][self._rows()] + self.offset

    def intercept_at(self, theta: Floats) -> Floats:
        """omega_t at other parameters, without running the filter."""
        self.total[0] = math.nan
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
        self._residual_program()
        self._states[:], self._rings[:] = self._carry.states, self._carry.rings
        returns = np.concatenate([self._past_returns, self.sample.returns])
        predicted = self.predicted.T.copy() if self.regimes > 1 else np.ones((len(returns), 1))
        for t, day in enumerate(_by_day(self._work)):
            past = returns[t : t + self.spec.ar]
            numbers = self._states.view(np.float64).copy()
            yield FilterState(
                numbers.view(self._states.dtype), self._rings.copy(), predicted[t], past
            )
            self._kernels.forward(day, None if self._general is None else self.labels[t : t + 1])

    def _rows(self) -> Ints:
        """The record that each regime reads, on each day or on all."""
        return self.labels[None] if self.spec.labelled else np.arange(self.regimes)[:, None]

    def _mean_terms(self) -> Floats:
        terms = self._records["mean_terms"][: self.regimes, : len(self._mean_design)]
        total = np.empty_like(self._raw)
        combine(np.ascontiguousarray(terms), self._mean_design, total)
        return total


def _assign(out: Records, source: Records) -> Stage:
    return bind(assign, out.view(np.float64).reshape(-1), source.view(np.float64).reshape(-1))


def _clear(out: Records) -> Stage:
    return _assign(out, np.zeros(out.nbytes // 8))


def _keep_positive(records: Records, rows: Ints, offset: Floats) -> None:
    np.maximum(offset, -records["omega"][rows], out=offset)


def _by_day(work: Workspace) -> Iterator[Workspace]:
    """For each day, the same records and rings with a copy of that day's part of the rest."""
    lasting: tuple[Any, ...] = work[: work._fields.index("offset")]
    daily = [
        np.moveaxis(array, -1, 0).copy()[..., None] if array.size else [array] * len(work.zero)
        for array in work[len(lasting) :]
    ]
    return (Workspace(*lasting, *day) for day in zip(*daily, strict=True))
