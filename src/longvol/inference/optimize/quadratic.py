"""The optimiser's small matrix sums: the quadratic programme of a step, and the BFGS update."""

import math

import numpy as np
from scipy.linalg import lapack

from longvol.arrays import Floats
from longvol.inference.optimize.budgets import DAMPING
from longvol.kernels.compiler import loop, step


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


def made_positive(matrix: Floats, ridge: float, least: float) -> Floats:
    """With each eigenvalue's size for the eigenvalue, after scaling by diagonal plus `ridge`."""
    unit = np.sqrt(np.abs(matrix.diagonal()) + ridge)
    values, vectors = np.linalg.eigh(matrix / np.outer(unit, unit))
    vectors = vectors * unit[:, None]
    return (vectors * np.maximum(np.abs(values), least)) @ vectors.T


@loop
def whiten(factor: Floats, rows: Floats, lengths: Floats) -> None:
    """Multiply each row by the inverse of an upper triangular matrix; then make its length 1."""
    for k in range(len(rows)):
        row = rows[k]
        for i in range(len(row)):
            total = row[i]
            for j in range(i):
                total -= factor[j, i] * row[j]
            row[i] = total / factor[i, i]
        lengths[k] = math.sqrt(_dot(row, row)) + 1e-100
        for i in range(len(row)):
            row[i] /= lengths[k]


@loop
def shortest_move(
    rows: Floats, slack: Floats, move: Floats, multipliers: Floats, work: Floats
) -> bool:
    """Find the shortest move with rows @ move + slack >= 0; False if there is none.

    This is the dual active-set method of Goldfarb and Idnani (1983). The rows have length 1.
    The other arrays start as zeros; for a move of n numbers, `work` is 2 by n + 2 by n + 1.
    """
    size = len(move)
    basis, triangle, shares, active = work[0], work[1], work[0, -1], work[1, -1]
    count, entering, tolerance = 0, -1, 1e-300
    for _ in range(10 * (len(rows) + size)):
        if entering < 0:
            worst = -tolerance
            for k in range(len(rows)):
                margin = slack[k] + _dot(move, rows[k])
                if margin < worst and multipliers[k] == 0.0:
                    entering, worst = k, margin
            if entering < 0:
                return True
            tolerance = max(tolerance, -1e-12 * worst)
        active[count] = entering
        # Along the part of the entering row that the active ones leave free, these stay at zero.
        free = _orthogonalise(rows[entering], basis, triangle, count)
        shortfall = -slack[entering] - _dot(move, rows[entering])
        length, leaving = shortfall / free**2 if free > 1e-9 else math.inf, -1
        for i in range(count - 1, -1, -1):
            share = triangle[count, i]
            for j in range(i + 1, count):
                share -= triangle[j, i] * shares[j]
            shares[i] = share = share / triangle[i, i]
            if share > 1e-12 and multipliers[int(active[i])] < length * share:
                length, leaving = multipliers[int(active[i])] / share, i
        if not length < 1e200:
            return False
        for i in range(size):
            move[i] += length * free * basis[count, i]
        for i in range(count):
            multipliers[int(active[i])] -= length * shares[i]
        multipliers[entering] += length
        if leaving < 0:
            count, entering = count + 1, -1
        else:
            multipliers[int(active[leaving])] = 0.0
            count -= 1
            for i in range(leaving, count):
                active[i] = active[i + 1]
                _orthogonalise(rows[int(active[i])], basis, triangle, i)
    return False


@loop
def _orthogonalise(row: Floats, basis: Floats, triangle: Floats, place: int) -> float:
    """Gram and Schmidt's step, twice for accuracy. Gives the length that was left of the row."""
    new = basis[place]
    for i in range(len(row)):
        new[i], triangle[place, i] = row[i], 0.0
    for turn in range(2 * place):
        along = _dot(new, basis[turn % place])
        triangle[place, turn % place] += along
        for i in range(len(row)):
            new[i] -= along * basis[turn % place, i]
    triangle[place, place] = length = math.sqrt(_dot(new, new))
    for i in range(len(row)):
        new[i] /= length + 1e-300
    return length


@loop
def update_metric(metric: Floats, move: Floats, change: Floats, out: Floats) -> None:
    """Powell's damped BFGS update, for a move over which the slope fell by `change`.

    `out` has one row more than `metric`, as scratch space. `change` is overwritten.
    """
    expected = out[len(move)]
    for i in range(len(move)):
        expected[i] = _dot(metric[i], move)
    promised, found = _dot(move, expected), _dot(move, change)
    if found < DAMPING * promised:
        kept = (1 - DAMPING) * promised / (promised - found)
        for i in range(len(move)):
            change[i] += (1 - kept) * (expected[i] - change[i])
        found = DAMPING * promised
    for i in range(len(move)):
        for j in range(i + 1):
            learnt = change[i] * (change[j] / found) - expected[i] * (expected[j] / promised)
            out[i, j] = out[j, i] = metric[i, j] + (learnt if promised > 1e-200 else 0.0)


@step
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
