"""The small quadratic programme that gives each step of the optimiser."""

import numpy as np
from scipy.linalg import lapack

from longvol.arrays import Floats
from longvol.inference.optimize.active_set import shortest_move, whiten


def nearest_feasible(
    metric: Floats, target: Floats, normals: Floats, margins: Floats
) -> tuple[Floats, Floats]:
    """The p nearest to `target` in the metric with margins + normals @ p >= 0, and multipliers.

    Raises LinAlgError if the metric is not positive definite or the conditions conflict.
    """
    factor, indefinite = lapack.dpotrf(metric, lower=True)
    if indefinite:
        raise np.linalg.LinAlgError("the metric is not positive definite")
    rows, lengths, multipliers = normals.copy(), np.empty(len(normals)), np.zeros(len(normals))
    whiten(factor.T, rows, lengths)
    slack = (margins + normals.dot(target)) / lengths
    move, work = np.zeros(len(target)), np.zeros((2, len(target) + 2, len(target) + 1))
    if not shortest_move(rows, slack, move, multipliers, work):
        raise np.linalg.LinAlgError("the conditions cannot all be met")
    move, _ = lapack.dtrtrs(factor, move, lower=True, trans=True)
    return target + move, multipliers / lengths
