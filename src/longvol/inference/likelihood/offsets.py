"""What is added to mu and to omega on each day, with the adjoints of both."""

import numpy as np

from longvol.arrays import Floats, Records
from longvol.inference.likelihood.sample import Sample
from longvol.kernels.products import combine, inner
from longvol.models.spec import Spec
from longvol.parts.intercepts import fourier_basis, transition_curves, transition_slopes


def products(left: Floats, right: Floats) -> Floats:
    """left @ right.T, for rows that run along time."""
    out = np.empty((len(left), len(right)))
    inner(left, right, out)
    return out


def presample_returns(spec: Spec, sample: Sample) -> Floats:
    """Zeros, or the mean, would give a persistent series one huge false residual."""
    return np.full(spec.ar, sample.returns[0] if spec.ar and spec.ar_start == "first" else 0.0)


def mean_design(spec: Spec, sample: Sample, past_returns: Floats | None = None) -> Floats:
    """A row for each AR lag, then for each mean regressor."""
    if not (spec.ar or spec.mean_x):
        return np.empty((0, len(sample)))
    before = presample_returns(spec, sample) if past_returns is None else past_returns
    padded = np.concatenate([before, sample.returns])
    rows = [padded[spec.ar - lag : len(padded) - lag] for lag in range(1, spec.ar + 1)]
    return np.array([*rows, *sample.mean_x[: len(spec.mean_x)]]).reshape(-1, len(sample))


class InterceptOffset:
    """omega_t - omega. `clock` is t/T, which stays at one past the estimation sample."""

    def __init__(self, spec: Spec, variance_x: Floats, clock: Floats) -> None:
        self._clock = clock
        rows = [*variance_x[: len(spec.variance_x)], *fourier_basis(clock, spec.harmonics)]
        self._design = np.array(rows).reshape(-1, len(clock))
        self._linear = len(rows)
        self.terms = self._linear + 3 * spec.transitions
        self._curves: list[Floats] = []

    @staticmethod
    def needed(spec: Spec) -> bool:
        return bool(spec.variance_x or spec.harmonics or spec.transitions)

    def fill(self, coefficients: Records, out: Floats) -> None:
        terms = np.ascontiguousarray(coefficients["intercept_terms"][: len(out), : self.terms])
        combine(terms, self._design, out)
        if self.terms > self._linear:
            logistic = terms[:, self._linear :]
            self._curves = [transition_curves(row, self._clock) for row in logistic]
            for row, curves in enumerate(self._curves):
                out[row] += (logistic[row, ::3, None] * curves).sum(axis=0)

    def slopes(self, coefficients: Records, row: int, days: slice | np.ndarray) -> Floats:
        """The derivative of a row's last filled path by each term, on the given days."""
        if self.terms == self._linear:
            return self._design[:, days]
        logistic = coefficients["intercept_terms"][row, self._linear : self.terms]
        bends = transition_slopes(logistic, self._clock[days], self._curves[row][:, days])
        return np.concatenate([self._design[:, days], bends])

    def back(self, coefficients: Records, omega_bar: Floats, gradients: Records) -> None:
        for row in range(len(omega_bar)):
            slopes = self.slopes(coefficients, row, slice(None))
            gradients["intercept_terms"][row, : self.terms] = products(
                omega_bar[row : row + 1], slopes
            )[0]
