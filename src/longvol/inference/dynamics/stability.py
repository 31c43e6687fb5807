"""Whether a model's variance is finite, and its value, from the kernels' coefficient records."""

import math
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats, Record, Records
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.models.layout import Layout
from longvol.parts.chain import stationary
from longvol.parts.distributions import Distribution
from longvol.stats.memory import fractional_weights

# FIGARCH's radius is exactly one, and must not pass as stable through rounding.
_ROUNDING = 1e-10
_WORST_CONDITION = 1e6
_LONGEST_DIP = 100_000


def stability_of_draws(layout: Layout, draws: Floats) -> tuple[Floats, np.ndarray]:
    """The radius at each row of parameters, and whether the model is stable there."""
    coefficients = Coefficients(layout)
    found = [radius_and_verdict(coefficients.set(theta)) for theta in draws]
    return np.array([radius for radius, _ in found]), np.array([stable for _, stable in found])


def radius_and_verdict(coefficients: Coefficients) -> tuple[float, bool]:
    """With states or segments, each label's coefficients must be stable by themselves."""
    spec, records = coefficients.layout.spec, coefficients.records
    if spec.family == "log":
        radius = max(_largest_root(row["beta"][: spec.variance.q]) for row in records)
        wanders = (records["d"] >= 0.5) & (records["tau"] == 1) & (records["truncation"] == 0)
        return radius, radius < 1 - _ROUNDING and not wanders.any()
    labels = range(spec.variants if spec.labelled else 1)
    radius = max(_spectral_radius(moment_system(coefficients, label)[0]) for label in labels)
    return radius, radius < 1 - _ROUNDING


def moment_system(
    coefficients: Coefficients, label: int = 0, offset: Floats | None = None
) -> tuple[Floats, Floats]:
    """A and c of x = c + A x, where x_j is the mean of h^(delta/2) on the days of regime j.

    `offset` is added to the intercept of each running recursion.
    """
    copies, backward = coefficients.copies, _Backward(coefficients.transition)
    records = coefficients.records[label : label + coefficients.rows]
    omegas, means = records["omega"] + (0 if offset is None else offset), records["mu"][:copies]
    matrix, constant = np.zeros((copies, copies)), np.zeros(copies)
    for row, record in enumerate(records):
        j, share = row % copies, float(records["share"][row % copies])
        weight = share if row >= copies else 1 - share
        loads = _loads(record, j, backward, coefficients.distributions)
        matrix[j] += weight * loads
        constant[j] += weight * omegas[row] / (1 - record["beta"].sum() or _ROUNDING)
        if np.ptp(means) and np.isfinite(loads).all():
            constant[j] += weight * loads @ np.abs(means - means[j]) ** record["delta"]
    return matrix, constant


def mean_level(coefficients: Coefficients, offset: Floats, label: int = 0) -> float:
    """The mean of h^(delta/2) of a stable level model or blend."""
    matrix, constant = moment_system(coefficients, label, offset)
    by_regime = np.linalg.solve(np.eye(len(matrix)) - matrix, constant)
    return float(stationary(coefficients.transition) @ by_regime)


def published_radius(coefficients: Coefficients) -> float:
    """The spectral radius of Q in Theorem 3.1 of Mohammadi Basatini and Rezakhah (2019).

    One regime takes the form of their Remark 2, which has absolute values where the theorem's
    matrix has none. The lag operator in the sums is read as one.
    """
    m, backward = coefficients.copies, _Backward(coefficients.transition)
    short, long = coefficients.records[:m], coefficients.records[m:]
    a1, a2, b1 = short["beta"][:, 0], short["alpha"][:, 0], long["beta"][:, 0]
    c = long["alpha"][:, 0] + long["d"]
    f = np.array([backward.fractional_lags(record)[j] for j, record in enumerate(long)])
    f -= long["d"][:, None] * backward.matrix
    delta = c - a2
    if m == 1:
        delta, f = np.abs(delta) + a2, f + 2 * _dip(long)
    delta, a1, a2, b1, c = (x[:, None] * coefficients.transition.T for x in (delta, a1, a2, b1, c))
    zero = np.zeros((m, m))
    blocks = [[delta, a1, b1, f], [a2, a1, zero, zero], [c, zero, b1, f], [np.eye(m), *[zero] * 3]]
    return _spectral_radius(np.block(blocks))


def mirrored(distribution: Distribution) -> Distribution:
    """The distribution of -z, whose lower tail is more precise than one less the cdf."""
    return replace(distribution, skew=-distribution.skew)


class _Backward:
    """R, whose entry (j, i) is P(s_(t-1) = i | s_t = j), and power series in it."""

    def __init__(self, transition: Floats) -> None:
        self.identity = np.eye(len(transition))
        shares = stationary(transition)
        flows = transition.T * np.maximum(shares, 1e-300)
        # A regime that is never entered has no past of its own.
        flows += np.diag(flows.sum(axis=1) == 0)
        self.matrix = flows / flows.sum(axis=1, keepdims=True)
        self._limit = np.broadcast_to(shares, transition.shape)

    def polynomial(self, weights: Floats) -> Floats:
        """The sum of weights[k - 1] R^k."""
        powers = self.matrix[None]
        while len(powers) < len(weights):
            powers = np.concatenate([powers, powers @ powers[-1]])
        return (weights[:, None, None] * powers[: len(weights)]).sum(axis=0)

    def fractional_lags(self, record: Record) -> Floats:
        """(I - phi R) times the sum of pi_k R^k."""
        d = float(record["d"])
        if record["truncation"]:
            total = self.polynomial(fractional_weights(d, int(record["truncation"])))
        elif d == 0:
            total = 0 * self.identity
        else:
            # Adding the limit of R^k moves the zero eigenvalue of I - R to one, and no other.
            moved = self.identity - self.matrix + self._limit
            total = self.identity - _matrix_power(moved, d) + self._limit
        return total - record["phi"] * self.matrix @ total


def _loads(record: Record, j: int, backward: _Backward, shapes: list[Distribution]) -> Floats:
    """How much of each regime's mean level returns to recursion j, over all lags."""
    lags, delta = int(record["lags"]), float(record["delta"])
    falls, rises = np.array([_half_moments(shape, delta) for shape in shapes]).T
    if not np.isfinite(falls + rises).all():
        return np.full(len(shapes), math.inf)
    feedback = backward.identity - backward.polynomial(record["beta"][:lags])
    try:
        echo = np.linalg.solve(feedback.T, backward.identity[j])
    except np.linalg.LinAlgError:
        # beta = 1: the intercept piles up without end.
        return backward.identity[j]
    first = record["alpha"][0] * backward.matrix
    tilted = first + (record["tau"] * backward.fractional_lags(record) if record["nodes"] else 0)
    loads = echo @ tilted * (record["down"] * falls + record["up"] * rises)
    loads += record["threshold"] * echo @ backward.matrix * falls
    if lags > 1:
        loads += echo @ (backward.polynomial(record["alpha"][:lags]) - first) * (falls + rises)
    return loads


def _half_moments(shape: Distribution, power: float) -> tuple[float, float]:
    """The means of |z|^power over falls and over rises; they sum to that over all z."""
    if power == 2:
        falls = float(shape.partial_moment(2, 0.0)) if shape.skew else 0.5
        return falls, 1 - falls
    if shape.student and power >= shape.nu:
        return math.inf, math.inf
    # The integral of P(z < -x) over x^power, by the trapezoid rule in u, with ln x = sinh u.
    u, spacing = np.linspace(-5.3, 5.3, 341, retstep=True)
    log_size = np.sinh(u)
    mass = spacing * power * np.cosh(u) * np.exp(np.minimum(power * log_size, 600))
    falls = float(mass @ shape.cdf(-np.exp(log_size)))
    return falls, float(mass @ mirrored(shape).cdf(-np.exp(log_size))) if shape.skew else falls


def _dip(long: Records) -> float:
    """The size of the negative terms among pi_(k+1) - phi pi_k, which all come first."""
    d, phi, cut = float(long["d"][0]), float(long["phi"][0]), int(long["truncation"][0])
    count = cut or min(int((phi + d) / (1 - phi)) + 2, _LONGEST_DIP)
    weights = fractional_weights(d, count)
    weights = np.append(weights, 0.0) if cut else weights
    return float(np.maximum(phi * weights[:-1] - weights[1:], 0).sum())


def _matrix_power(matrix: Floats, power: float) -> Floats:
    if len(matrix) == 1:
        return matrix**power
    values, vectors = np.linalg.eig(matrix)
    if len(matrix) > 2 and np.linalg.cond(vectors) > _WORST_CONDITION:
        from scipy.linalg import fractional_matrix_power

        return np.real(fractional_matrix_power(matrix, power))
    return np.real(vectors * values.astype(complex) ** power @ np.linalg.inv(vectors))


def _largest_root(betas: Floats) -> float:
    if len(betas) > 1:
        return float(np.abs(np.roots([1, *-betas])).max(initial=0))
    return float(np.abs(betas).sum())


def _spectral_radius(matrix: Floats) -> float:
    if not np.isfinite(matrix).all():
        return math.inf
    return float(np.abs(np.linalg.eigvals(matrix) if len(matrix) > 1 else matrix).max())
