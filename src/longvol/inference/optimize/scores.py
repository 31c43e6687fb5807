"""The slopes of each term of a sum, by differences, and their outer product."""

import math
from typing import NamedTuple

from longvol.arrays import Floats
from longvol.inference.optimize import budgets
from longvol.inference.optimize.problem import Batch, Trial
from longvol.inference.optimize.quadratic import clear, copy
from longvol.kernels.compiler import loop, step
from longvol.kernels.compiler.program import Program, run
from longvol.kernels.compiler.reference import reference

# Keeps the ridge above the rounding of a large diagonal.
_RELATIVE_RIDGE = 1e-9


class Probe(NamedTuple):
    """How to find the terms, and perhaps the gradient, near the trial's x."""

    trial: Trial
    terms: Floats
    find: Program  # Fills `terms` from x, or fails.
    then: Program  # Fills the trial's gradient, if that is wanted.
    batch: Batch
    find_batch: Program  # Does both for a batch.


@loop
def take_scores(probe: Probe, steps: Floats, scores: Floats, gradients: Floats) -> None:
    """For each coordinate, a row with the terms' slopes, and one with the gradient a step away.

    A further row of `scores` gets the terms at x. `steps` is left with those that could be taken.
    """
    p, x, batch = reference(probe), probe.trial.x, probe.batch
    before, width = scores[len(x)], len(batch.values)
    # The first point, numbered -1, is x itself.
    for first in range(-1, len(x), width):
        batch.size[0] = count = min(width, len(x) - first)
        for lane in range(count):
            copy(batch.points[lane], x)
            if first + lane >= 0:
                batch.points[lane, first + lane] += steps[first + lane]
        together = count >= budgets.FEWEST_TOGETHER and run(p.find_batch)
        for lane in range(count):
            i, found = first + lane, together and not math.isnan(batch.values[lane])
            if i < 0:
                if not found:
                    run(p.find)
                terms = batch.terms[lane] if found else p.terms
                for t in range(len(before)):
                    before[t] = terms[t]
                continue
            taken = batch.points[lane, i] - x[i]
            if found and _slopes(batch.terms[lane], before, taken, scores[i]):
                steps[i] = taken
                copy(gradients[i], batch.gradients[lane])
            else:
                steps[i] = _score(p, i, steps[i], before, scores[i])
                copy(gradients[i], p.trial.gradient)


@step
def _score(p: Probe, i: int, step: float, before: Floats, out: Floats) -> float:
    """The step shrinks while it moves the terms too much, as near a very small variance."""
    x, origin = p.trial.x, p.trial.x[i]
    for _ in range(budgets.SCORE_TRIES):
        x[i] = origin + step
        taken = x[i] - origin
        found = taken != 0.0 and run(p.find) and _slopes(p.terms, before, taken, out)
        found = found and run(p.then)
        x[i] = origin
        if found:
            return taken
        step *= budgets.SCORE_SHRINK
    clear(out)
    return 0.0


@loop
def _slopes(after: Floats, before: Floats, step: float, out: Floats) -> bool:
    """False if the step was too long for the differences to be slopes."""
    inverse, total = 1.0 / step, 0.0
    for t in range(len(out)):
        change = after[t] - before[t]
        total += change * change
        out[t] = change * inverse
    return total < budgets.LARGEST_CHANGE * budgets.LARGEST_CHANGE and step != 0.0


@loop
def small_steps(x: Floats, upper: Floats, steps: Floats) -> None:
    for i in range(len(x)):
        steps[i] = math.copysign(budgets.SCORE_STEP, upper[i] - x[i] - budgets.SCORE_STEP)


@loop
def outer_product(scores: Floats, ridge: float, out: Floats) -> None:
    """With a ridge, a positive definite stand-in for minus the Hessian."""
    for i in range(len(out)):
        for j in range(i + 1):
            total = 0.0
            for t in range(scores.shape[1]):
                total += scores[i, t] * scores[j, t]
            out[i, j] = out[j, i] = total
        out[i, i] += ridge * (1.0 + _RELATIVE_RIDGE * out[i, i])
