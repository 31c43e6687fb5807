"""One ascent from one start: feasible sequential quadratic programming with BFGS updates.

SciPy's optimisers start from the identity matrix and cannot be paused. Starting from the outer
product of the scores saves most of the iterations, and pausing lets a search drop poor starts.
"""

import math
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from longvol.arrays import Floats
from longvol.inference.optimize import budgets
from longvol.inference.optimize.problem import Problem
from longvol.inference.optimize.quadratic import nearest_feasible, update_metric


class Ascent:
    """`gain` is the rise that the quadratic model still expects."""

    def __init__(self, problem: Problem, x: Floats, metric: Floats | None = None) -> None:
        self.problem = problem
        self.metric = np.identity(len(x)) if metric is None else np.array(metric, order="C")
        self.gain = self.rise = math.inf
        self._failures = self._crawls = 0
        self._age = -1 if metric is None else 1
        self._active: tuple[Floats, Floats] | None = None
        self._normals: Floats | None = None
        self._ahead: Floats | None = None
        self._cuts: list[tuple[Floats, Floats]] = []
        inside = self._restore(x)
        self._margins: Floats
        self.x, self._margins = inside or (x, np.empty(0))
        self.value = problem.value(self.x) if inside else -math.inf
        self._slope: Floats | None = None

    @property
    def slope(self) -> Floats:
        if self._slope is None:
            self.problem.value(self.x)
            self._slope = self.problem.gradient()
        return self._slope

    def run(self, budget: budgets.Budget) -> "Ascent":
        for _ in range(budget.steps):
            if not self.step(budget.tolerance):
                break
        return self

    def refresh(self, metric: Floats | None = None) -> "Ascent":
        """Replace the curvature learnt so far, by default with the scores' outer product."""
        self._failures = self._crawls = 0
        self._age = -1 if metric is None else 1
        self.metric = self.metric if metric is None else metric
        return self

    @np.errstate(all="ignore")  # A wild trial point is rejected by its value.
    def step(self, tolerance: float) -> bool:
        """Try to go higher. False once the gain is below the tolerance, or no step helps."""
        stuck = max(self._failures, self._crawls) > budgets.MOST_FAILURES
        if stuck or not math.isfinite(self.value):
            return False
        if not len(self.x):
            self.gain = 0.0
            return False
        life, per_parameter = budgets.METRIC_LIFE
        if self._age > life + per_parameter * len(self.x):
            self._age = -1
        slope = self.slope
        if self._age < 0:
            self.metric, self._age = self.problem.rough_information(self.x), 0
        self._hold_cusps(slope)
        try:
            direction = self._direction(slope)
        except np.linalg.LinAlgError:
            return self._recover()
        rate = float(slope.dot(direction))
        self.gain = rate - 0.5 * float(direction.dot(self.metric).dot(direction))
        if abs(self.gain) < tolerance:
            return False
        return (rate > 0 and self._search_line(direction, rate)) or self._recover()

    def _hold_cusps(self, slope: Floats) -> None:
        """With a power below one, |e| has an infinite slope at zero. Leave the mean where it is."""
        if slope.dot(slope) > budgets.CUSP_SLOPE**2:
            steepest = 2 * self.problem.nobs * self.metric.diagonal()
            cusps = self.problem.moves_cusps & (slope**2 > steepest)
            steep = self.problem.moves_cusps & (np.abs(slope) > budgets.CUSP_SLOPE)
            for i in np.flatnonzero(steep & ~cusps):
                nudged = self.x.copy()
                nudged[i] += math.copysign(budgets.CUSP_PROBE, slope[i])
                cusps[i] = self.problem.value(self._clipped(nudged)) < self.value
            self.metric = self.metric + np.diag(
                np.where(cusps, slope**2 * budgets.CUSP_STIFFNESS, 0)
            )

    def _recover(self) -> bool:
        """After a step that taught nothing: forget the curvature, or stop if it was fresh."""
        self._failures = self._failures + 1 if self._age else budgets.MOST_FAILURES + 1
        self._age = -1
        return self._failures <= budgets.MOST_FAILURES

    def _direction(self, slope: Floats) -> Floats:
        _, newton, indefinite = lapack.dposv(self.metric, slope)
        if indefinite or not math.isfinite(newton.dot(newton)):
            raise np.linalg.LinAlgError("the metric gives no step")
        target = self.x + newton
        boxed = self._clipped(target).tobytes() == target.tobytes()
        active, self._active = self._active, None
        if boxed and not (active or self._cuts):
            self._ahead = self.problem.margins(target)
            if not len(self._ahead) or min(self._ahead.tolist()) >= 0:
                return newton
        self._ahead = None
        if self._normals is None:
            self._normals = self.problem.normals(self.x)
        conditions = [(self._normals, np.maximum(self._margins, 0)), *self._cuts]
        direction, multipliers = self._solve(self.x, newton, conditions)
        multipliers = multipliers[: len(self._margins)]
        if any(multipliers.tolist()):
            self._active = multipliers, multipliers @ self._normals
        return direction

    def _solve(
        self, x: Floats, target: Floats, conditions: list[tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        """The step nearest to `target` inside the bounds and the pairs of normals and margins."""
        box = self.problem.bounds
        bounds = box.normals, box.normals.dot(x) + box.constants
        normals, margins = zip(*conditions, bounds, strict=True)
        direction, multipliers = nearest_feasible(
            self.metric, target, np.concatenate(normals), np.concatenate(margins)
        )
        # A bound that binds is met exactly, not to rounding.
        on_bounds = multipliers[len(multipliers) - len(box.edges) :].tolist()
        for i, edge in compress(box.edges, on_bounds):
            direction[i] = edge - x[i]
        return direction, multipliers

    def _clipped(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.problem.bounds.lower), self.problem.bounds.upper)

    def _restore(self, x: Floats) -> tuple[Floats, Floats] | None:
        """A nearby point inside the curved constraints, with its margins."""
        for _ in range(budgets.PROJECTIONS):
            x = self._clipped(x)
            margins = self.problem.margins(x)
            if not len(margins) or min(margins.tolist()) >= -budgets.FEASIBILITY:
                return x, margins
            try:
                x = x + self._solve(x, np.zeros(len(x)), [(self.problem.normals(x), margins)])[0]
            except np.linalg.LinAlgError:
                break
        return None

    def _search_line(self, direction: Floats, rate: float) -> bool:
        length = min(1.0, budgets.LONGEST_STEP / max(map(abs, direction.tolist())))
        for tried in range(budgets.BACKTRACKS):
            x = self.x + length * direction
            known = self._ahead if length == 1 else None
            inside = self._restore(x) if known is None else (x, known)
            point, margins = inside or (x, self._margins)
            value = self.problem.value(point) if inside else -math.inf
            rise = value - self.value
            if inside and rise > budgets.ARMIJO * length * rate:
                slope = self.problem.gradient()
                if slope.dot(slope) < 1e200:
                    self._accept(point, margins, value, slope)
                    return True
                rise = -math.inf
            elif tried >= budgets.KINK_AFTER and (rise > -budgets.KINK_FALL or not inside):
                if inside and np.array_equal(point, self._clipped(x)):
                    return self._learn_kink(point - self.x)
                if tried >= budgets.CORNER_AFTER:
                    return self._learn_corner(self._clipped(x))
            # The top of the parabola through what is known, within safe limits.
            top = 0.5 * length * rate / max(length * rate - rise, 1e-300)
            length *= min(max(top, min(budgets.SHRINK)), max(budgets.SHRINK))
        return False

    def _learn_kink(self, move: Floats) -> bool:
        """Stay, but take the jump in the gradient as curvature: the next step follows the kink.

        |z| and the news limit put kinks in the likelihood, and an optimum often sits on one.
        """
        jump = self.slope - self.problem.gradient()
        bend = float(move @ jump)
        if not 0 < bend < 1e100:
            return False
        self.metric = self.metric + jump[:, None] * (jump / bend)
        self.metric += np.diag(1e-12 * self.metric.diagonal())
        self._failures += 1
        self._age = max(self._age, 1)
        self.rise = 0.0
        return True

    def _learn_corner(self, outside: Floats) -> bool:
        """Stay, but let the next step respect the conditions as they run at a point just outside.

        The least of many weights has corners, where one normal does not show the way.
        """
        broken = self.problem.margins(outside) < -budgets.FEASIBILITY
        normals = self.problem.normals(outside)[broken]
        self._cuts.append((normals, np.maximum(self._margins[broken], 0)))
        self._failures += 1
        self.rise = 0.0
        return True

    def _accept(self, x: Floats, margins: Floats, value: float, slope: Floats) -> None:
        """Move, and learn the Lagrangian's curvature along the way."""
        move, change = x - self.x, self.slope - slope
        self._normals = None
        if self._active:
            multipliers, push = self._active
            self._normals = self.problem.normals(x)
            change += push - multipliers @ self._normals
        updated = np.empty((len(x) + 1, len(x)))
        update_metric(self.metric, move, change, updated)
        self.metric, self._cuts = updated[:-1], []
        self.x, self._margins, self._slope = x, margins, slope
        self.rise, self.value = value - self.value, value
        # Wedged between curved constraints, an ascent can rise by next to nothing for ever.
        crawled = self.rise < min(budgets.CRAWL, budgets.CRAWL_SHARE * self.gain)
        self._crawls = self._crawls + 1 if crawled else 0
        self._failures = 0
        self._age += 1
