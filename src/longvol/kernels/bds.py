"""The pair counts behind the BDS test, without the T by T matrix of distances."""

import numpy as np

from longvol.arrays import Floats, Ints
from longvol.kernels.compiler import recursion


def close_pairs(x: Floats, epsilon: float, dimension: int) -> tuple[Ints, Ints, int]:
    """Each value's earlier and later neighbours within epsilon, and the close pairs of histories.

    Two histories are close if all of their `dimension` values are.
    """
    earlier, later, streak = np.zeros((3, len(x)), np.int64)
    return earlier, later, _count(x, epsilon, dimension, earlier, later, streak)


@recursion
def _count(
    x: Floats, epsilon: float, dimension: int, earlier: Ints, later: Ints, streak: Ints
) -> int:
    """`streak` holds, by lag, how many successive pairs have been close."""
    histories = 0
    for i in range(len(x) - 1):
        here, ahead, earlier_of_ahead = x[i], x[i + 1 :], earlier[i + 1 :]
        neighbours = 0
        for lag in range(len(ahead)):
            close = 1 if abs(ahead[lag] - here) < epsilon else 0
            streak[lag] = streak[lag] + 1 if close else 0
            histories += 1 if streak[lag] >= dimension else 0
            earlier_of_ahead[lag] += close
            neighbours += close
        later[i] = neighbours
    return histories
