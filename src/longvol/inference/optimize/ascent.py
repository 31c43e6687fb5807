"""One ascent from one start.

SciPy's optimisers start from the identity matrix, cannot be paused, and call Python at every step.
Starting from the outer product of the scores saves most of the steps, pausing lets a search drop
poor starts, and a step costs less than a call to Python would.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.inference.optimize import budgets
from longvol.inference.optimize.problem import Compiled, Problem
from longvol.inference.optimize.quadratic import combine, quadratic_form
from longvol.inference.optimize.steps import PROGRESS, Arrays, start, take_step
from longvol.kernels.compiler import loop
from longvol.kernels.compiler.reference import reference


class Ending(IntEnum):
    """Why an ascent returned. A number from zero up is instead the known optimum that it nears."""

    PAUSED = -1
    STOPPED = -2
    HOPELESS = -3


class Rivals(NamedTuple):
    """What makes an ascent not worth finishing. By default nothing does."""

    optima: Floats = np.empty((0, 1, 1))  # Each is its metric, then rows for its x and its value.
    reach: float = 0.0  # The squared distance within which an ascent has found one of them again.
    goal: float = -math.inf  # What it must be able to reach,
    patience: int = 0  # in this many more steps like the best of its last few,
    grace: int = 0  # of which it is given this many before it is judged.
    nested: int = -1  # A coordinate whose zero gives a problem that is solved already,
    nested_goal: float = -math.inf  # so that an ascent below this is dropped there.


_ALONE = Rivals()


class Ascent:
    def __init__(self, problem: Problem, x: Floats, metric: Floats | None = None) -> None:
        self.problem, size = problem, len(x)
        self.x, self.slope = np.array(x, float), np.zeros(size)
        self.metric = np.identity(size) if metric is None else np.array(metric, float, order="C")
        conditions = np.zeros((len(problem.trial.margins) + budgets.MOST_CUTS, size + 2))
        self._arrays = Arrays(np.zeros(1, PROGRESS), self.x, self.slope, self.metric, conditions)
        self._progress = self._arrays.progress[0]
        self._progress["age"] = -1 if metric is None else 1
        self.advance(0.0, 0)

    @property
    def value(self) -> float:
        return float(self._progress["value"])

    @property
    def gain(self) -> float:
        """The rise that the quadratic model still expects."""
        return float(self._progress["gain"])

    @property
    def steps(self) -> int:
        return int(self._progress["steps"])

    def run(self, budget: budgets.Budget) -> "Ascent":
        self.advance(*budget)
        return self

    def advance(self, tolerance: float, steps: int, rivals: Rivals = _ALONE) -> int:
        """Gives an `Ending`, or the number of the rival that it nears."""
        return _advance(self.problem.compiled, self._arrays, tolerance, steps, rivals)

    def refresh(self, metric: Floats | None = None) -> "Ascent":
        """Replace the curvature learnt so far, by default with the scores' outer product."""
        self._progress["failures"] = self._progress["crawls"] = 0
        self._progress["age"] = -1 if metric is None else 1
        if metric is not None:
            self.metric[:] = metric
        return self

    def as_rival(self) -> Floats:
        return np.vstack([self.metric, self.x, np.full(len(self.x), self.value)])


@loop
def _advance(
    problem: Compiled, arrays: Arrays, tolerance: float, steps: int, rivals: Rivals
) -> int:
    p, a = reference(problem), reference(arrays)
    s, size, gap = a.progress[0], len(a.x), p.scratch.vectors[0]
    if not s.started:
        start(p, a, s)
    for _ in range(steps):
        if rivals.patience:
            s.recent[s.judged % max(rivals.grace, 1)] = max(s.rise, s.gain)
            s.judged += 1
            pace = max(max(s.recent[0], s.recent[1]), s.recent[2])
            if s.judged > rivals.grace and s.value + rivals.patience * pace < rivals.goal:
                return Ending.HOPELESS.value
            nested = rivals.nested >= 0 and s.judged > 1 and a.x[rivals.nested] == 0.0
            if nested and s.value < rivals.nested_goal:
                return Ending.HOPELESS.value
        moved = take_step(p, a, s, tolerance)
        s.steps += 1
        for k in range(len(rivals.optima)):
            known = rivals.optima[k]
            combine(gap, a.x, -1.0, known[size])
            below = size and s.value <= known[size + 1, 0] + tolerance
            if below and quadratic_form(known, gap) < rivals.reach:
                return k
        if not moved:
            return Ending.STOPPED.value
    return Ending.PAUSED.value
