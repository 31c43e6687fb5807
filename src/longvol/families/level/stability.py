"""Whether a level model's variance is finite, and its value, from its coefficient records."""

import math

import numpy as np

from longvol.arrays import Floats, Record, Records
from longvol.families.interface import NO_FORMULA, STABLE_BELOW, LongRun, Process
from longvol.parts.chain import stationary
from longvol.parts.distributions import Distribution
from longvol.stats.memory import fractional_weights
from longvol.text import number

# A variance as a weighted sum of recursions: each one's weight and record in every regime.
Parts = list[tuple[Floats, Records]]
# Beyond this, eigenvectors lose too many digits to give a matrix's power.
_WORST_CONDITION = 1e6


def radius(process: Process, parts: Parts) -> tuple[float, bool]:
    found = spectral_radius(_moment_system(process, parts, np.zeros(len(process.records)))[0])
    return found, found < STABLE_BELOW


def long_run(
    process: Process, parts: Parts, offset: Floats, radius: float, stable: bool
) -> LongRun:
    records = process.records
    power = float(records["delta"][0])
    moment = "variance" if power == 2 else f"mean of |return|^{power:.3g}"
    if math.isinf(radius):
        return LongRun(
            math.nan, [f"delta is not below nu, so the {moment} is infinite. {NO_FORMULA}"]
        )
    if not stable:
        notes = [f"The radius is not below 1, so the {moment} is not finite."]
        if records["nodes"].any() and abs(radius - 1) < 1e-8:
            notes.append(
                "That is so by construction when tau = 1 and d > 0, because the weights of past "
                "shocks sum to one. Forecasts over any finite horizon are still finite."
            )
        return LongRun(math.inf, notes) if power <= 2 else LongRun(math.nan, [*notes, NO_FORMULA])
    matrix, constant = _moment_system(process, parts, offset)
    shares, means = stationary(process.transition), records["mu"]
    level = max(float(shares @ np.linalg.solve(np.eye(len(matrix)) - matrix, constant)), 0.0)
    if power != 2:
        note = (
            f"The recursion runs on h^(delta/2), so the radius says that the {moment} is finite. "
            f"The usual level of h is {number(level ** (2 / power))}. {NO_FORMULA}"
        )
        return LongRun(math.nan, [note])
    return LongRun(level + float(shares @ (means - shares @ means) ** 2), [])


def _moment_system(process: Process, parts: Parts, offset: Floats) -> tuple[Floats, Floats]:
    """A and c of x = c + A x, where x_j is the mean of h^(delta/2) on the days of regime j."""
    backward, means = BackwardChain(process.transition), process.records["mu"]
    matrix, constant = np.zeros(process.transition.shape), np.zeros(len(means))
    for weights, records in parts:
        for j, (weight, record) in enumerate(zip(weights, records, strict=True)):
            loads = _loads(record, j, backward, process.distributions)
            fading = 1 - record["beta"].sum() or 1 - STABLE_BELOW
            matrix[j] += weight * loads
            constant[j] += weight * (record["omega"] + offset[j]) / fading
            if np.ptp(means) and np.isfinite(loads).all():
                constant[j] += weight * loads @ np.abs(means - means[j]) ** record["delta"]
    return matrix, constant


class BackwardChain:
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


def _loads(record: Record, j: int, backward: BackwardChain, shapes: list[Distribution]) -> Floats:
    """How much of each regime's mean level returns to recursion j, over all lags."""
    lags, delta = int(record["lags"]), float(record["delta"])
    falls, rises = np.array([shape.half_moments(delta) for shape in shapes]).T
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


def _matrix_power(matrix: Floats, power: float) -> Floats:
    if len(matrix) == 1:
        return matrix**power
    values, vectors = np.linalg.eig(matrix)
    if len(matrix) > 2 and np.linalg.cond(vectors) > _WORST_CONDITION:
        from scipy.linalg import fractional_matrix_power

        return np.real(fractional_matrix_power(matrix, power))
    return np.real(vectors * values.astype(complex) ** power @ np.linalg.inv(vectors))


def spectral_radius(matrix: Floats) -> float:
    if not np.isfinite(matrix).all():
        return math.inf
    return float(np.abs(np.linalg.eigvals(matrix) if len(matrix) > 1 else matrix).max())
