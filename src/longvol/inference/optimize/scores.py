"""The slopes of each term of a sum, by differences, and their outer product.

`value` is the address of a program that reads x and fills `terms`.
"""

from longvol.arrays import Floats
from longvol.inference.optimize import budgets
from longvol.kernels.compiler import loop
from longvol.kernels.compiler.program import run


@loop
def score(
    value: int, x: Floats, i: int, step: float, before: Floats, terms: Floats, out: Floats
) -> float:
    """Fill in each term's slope along coordinate i; give the step taken, or 0 if none could be.

    The step shrinks while it moves the terms too much, as near a very small variance.
    """
    origin = x[i]
    for _ in range(budgets.SCORE_TRIES):
        x[i] = origin + step
        taken, total = x[i] - origin, 0.0
        found = taken != 0.0 and run(value)
        x[i] = origin
        if found:
            inverse = 1.0 / taken
            for t in range(len(out)):
                change = terms[t] - before[t]
                total += change * change
                out[t] = change * inverse
            if total < budgets.LARGEST_CHANGE * budgets.LARGEST_CHANGE:
                return taken
        step *= budgets.SCORE_SHRINK
    for t in range(len(out)):
        out[t] = 0.0
    return 0.0


@loop
def outer_product(
    value: int, x: Floats, upper: Floats, terms: Floats, scores: Floats, out: Floats
) -> None:
    """A positive definite stand-in for minus the Hessian. `scores` has a row to spare."""
    run(value)
    before = scores[len(x)]
    for t in range(len(terms)):
        before[t] = terms[t]
    for i in range(len(x)):
        step = budgets.SCORE_STEP if upper[i] - x[i] > budgets.SCORE_STEP else -budgets.SCORE_STEP
        score(value, x, i, step, before, terms, scores[i])
        for j in range(i + 1):
            total = 0.0
            for t in range(len(terms)):
                total += scores[i, t] * scores[j, t]
            out[i, j] = out[j, i] = total
        out[i, i] += budgets.RIDGE + 1e-10 * out[i, i]
