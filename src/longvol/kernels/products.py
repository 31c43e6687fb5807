"""Matrix products along time. BLAS would use threads, whose count changes the rounding."""

from longvol.arrays import Floats
from longvol.kernels.compiler import loop


@loop
def inner(left: Floats, right: Floats, out: Floats) -> None:
    """out = left @ right.T"""
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for t in range(left.shape[1]):
                total += left[i, t] * right[j, t]
            out[i, j] = total


@loop
def combine(weights: Floats, design: Floats, out: Floats) -> None:
    """out = weights @ design"""
    for i in range(len(out)):
        for t in range(out.shape[1]):
            out[i, t] = 0.0
        for j in range(len(design)):
            weight = weights[i, j]
            for t in range(out.shape[1]):
                out[i, t] += weight * design[j, t]


@loop
def difference(after: Floats, before: Floats, step: float, out: Floats) -> float:
    """out = (after - before) / step. Gives the sum of the squared changes."""
    total, inverse = 0.0, 1.0 / step
    for t in range(len(out)):
        change = after[t] - before[t]
        total += change * change
        out[t] = change * inverse
    return total
