"""One ascent from one start: quasi-Newton steps that stay inside the constraints.

SciPy's optimisers start from the identity matrix and cannot be paused. Starting from the outer
product of the scores saves most of the iterations, and pausing lets a search drop poor starts.
"""

import math
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from longvol.arrays import Floats
from longvol.inference.likelihood.constraints import TOLERANCE
from longvol.inference.likelihood.objective import Objective
from longvol.inference.optimize.active_set import update_metric
from longvol.inference.optimize.quadratic import nearest_feasible

_LONGEST_STEP = 1.5
_MOST_MISSES = 12
_CUSP = 1e4


class Climb:
    """`gain` is the rise that the quadratic model still expects."""

    def __init__(self, objective: Objective, x: Floats, metric: Floats | None = None) -> None:
        self.objective = objective
        self._lower, self._upper = objective.space.lower, objective.space.upper
        self.metric = np.identity(len(x)) if metric is None else np.array(metric, order="C")
        self.gain = self.rise = math.inf
        self._misses = self._crawls = 0
        self._age = -1 if metric is None else 1
        self._pressure: tuple[Floats, Floats] | None = None
        self._normals: Floats | None = None
        self._ahead: Floats | None = None
        self._cuts: list[tuple[Floats, Floats]] = []
        inside = self._restore(x)
        self.x: Floats = inside[0] if inside else x
        self._margins: Floats = inside[1] if inside else np.empty(0)
        self.value = objective.value(self.x) if inside else -math.inf
        self._slope: Floats | None = None

    @property
    def slope(self) -> Floats:
        if self._slope is None:
            self.objective.value(self.x)
            self._slope = self.objective.gradient()
        return self._slope

    def run(self, tolerance: float, steps: int) -> "Climb":
        for _ in range(steps):
            if not self.step(tolerance):
                break
        return self

    def refresh(self, metric: Floats | None = None) -> "Climb":
        """Replace the curvature learnt so far, by default with the scores' outer product."""
        self._misses = self._crawls = 0
        self._age = -1 if metric is None else 1
        self.metric = self.metric if metric is None else metric
        return self

    @np.errstate(all="ignore")  # A wild trial point is rejected by its value.
    def step(self, tolerance: float) -> bool:
        """Try to go higher. False once the gain is below the tolerance, or no step helps."""
        if max(self._misses, self._crawls) > _MOST_MISSES or not math.isfinite(self.value):
            return False
        if not len(self.x):
            self.gain = 0.0
            return False
        if self._age > 3 * len(self.x) + 10:
            self._age = -1
        slope = self.slope
        if self._age < 0:
            self.metric, self._age = self.objective.rough_information(self.x), 0
        self._hold_cusps(slope)
        try:
            direction = self._direction(slope)
        except np.linalg.LinAlgError:
            return self._recover()
        ascent = float(slope.dot(direction))
        self.gain = ascent - 0.5 * float(direction.dot(self.metric).dot(direction))
        if abs(self.gain) < tolerance:
            return False
        return (ascent > 0 and self._search_line(direction, ascent)) or self._recover()

    def _hold_cusps(self, slope: Floats) -> None:
        """With a power below one, |e| has an infinite slope at zero. Leave the mean where it is."""
        if slope.dot(slope) > _CUSP**2:
            steepest = 2 * len(self.objective.sample) * self.metric.diagonal()
            cusps = self.objective.moves_cusps & (slope**2 > steepest)
            for i in np.flatnonzero(self.objective.moves_cusps & ~cusps & (np.abs(slope) > _CUSP)):
                nudged = self.x.copy()
                nudged[i] += math.copysign(1e-7, slope[i])
                cusps[i] = self.objective.value(self._clipped(nudged)) < self.value
            self.metric = self.metric + np.diag(cusps * slope**2 * 1e8)

    def _recover(self) -> bool:
        """After a step that taught nothing: forget the curvature, or stop if it was fresh."""
        self._misses = self._misses + 1 if self._age else _MOST_MISSES + 1
        self._age = -1
        return self._misses <= _MOST_MISSES

    def _direction(self, slope: Floats) -> Floats:
        _, newton, indefinite = lapack.dposv(self.metric, slope)
        if indefinite or not math.isfinite(newton.dot(newton)):
            raise np.linalg.LinAlgError("the metric gives no step")
        target = self.x + newton
        boxed = self._clipped(target).tobytes() == target.tobytes()
        pressed, self._pressure = self._pressure, None
        if boxed and not (pressed or self._cuts):
            self._ahead = self.objective.margins(target)
            if not len(self._ahead) or min(self._ahead.tolist()) >= 0:
                return newton
        self._ahead = None
        if self._normals is None:
            self._normals = self.objective.normals(self.x)
        conditions = [(self._normals, np.maximum(self._margins, 0)), *self._cuts]
        direction, multipliers = self._solve(self.x, newton, conditions)
        multipliers = multipliers[: len(self._margins)]
        if any(multipliers.tolist()):
            self._pressure = multipliers, multipliers @ self._normals
        return direction

    def _solve(
        self, x: Floats, target: Floats, conditions: list[tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        """The step nearest to `target` inside the bounds and the pairs of normals and margins."""
        box = self.objective.space.box
        normals, margins = zip(*conditions, (box.normals, box.margins(x)), strict=True)
        direction, multipliers = nearest_feasible(
            self.metric, target, np.concatenate(normals), np.concatenate(margins)
        )
        # A bound that binds is met exactly, not to rounding.
        on_bounds = multipliers[len(multipliers) - len(box.edges) :].tolist()
        for i, edge in compress(box.edges, on_bounds):
            direction[i] = edge - x[i]
        return direction, multipliers

    def _clipped(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self._lower), self._upper)

    def _restore(self, x: Floats) -> tuple[Floats, Floats] | None:
        """A nearby point inside the curved constraints, with its margins."""
        for _ in range(6):
            x = self._clipped(x)
            margins = self.objective.margins(x)
            if not len(margins) or min(margins.tolist()) >= -TOLERANCE:
                return x, margins
            try:
                x = x + self._solve(x, np.zeros(len(x)), [(self.objective.normals(x), margins)])[0]
            except np.linalg.LinAlgError:
                break
        return None

    def _search_line(self, direction: Floats, ascent: float) -> bool:
        length = min(1.0, _LONGEST_STEP / max(map(abs, direction.tolist())))
        for tried in range(12):
            x = self.x + length * direction
            known = self._ahead if length == 1 else None
            inside = self._restore(x) if known is None else (x, known)
            value = self.objective.value(inside[0]) if inside else -math.inf
            rise = value - self.value
            if inside and rise > 1e-4 * length * ascent:
                slope = self.objective.gradient()
                if slope.dot(slope) < 1e200:
                    self._accept(inside[0], inside[1], value, slope)
                    return True
                rise = -math.inf
            elif tried >= 2 and (rise > -0.1 or not inside):
                if inside and np.array_equal(inside[0], self._clipped(x)):
                    return self._learn_kink(inside[0] - self.x)
                if tried >= 4:
                    return self._learn_corner(self._clipped(x))
            # The top of the parabola through what is known, within safe limits.
            top = 0.5 * length * ascent / max(length * ascent - rise, 1e-300)
            length *= min(max(top, 0.1), 0.5)
        return False

    def _learn_kink(self, move: Floats) -> bool:
        """Stay, but take the jump in the gradient as curvature: the next step follows the kink.

        |z| and the news limit put kinks in the likelihood, and an optimum often sits on one.
        """
        jump = self.slope - self.objective.gradient()
        bend = float(move @ jump)
        if not 0 < bend < 1e100:
            return False
        self.metric = self.metric + jump[:, None] * (jump / bend)
        self.metric += np.diag(1e-12 * self.metric.diagonal())
        self._misses += 1
        self._age = max(self._age, 1)
        self.rise = 0.0
        return True

    def _learn_corner(self, outside: Floats) -> bool:
        """Stay, but let the next step respect the conditions as they run at a point just outside.

        The least of many weights has corners, where one normal does not show the way.
        """
        broken = self.objective.margins(outside) < -TOLERANCE
        normals = self.objective.normals(outside)[broken]
        self._cuts.append((normals, np.maximum(self._margins[broken], 0)))
        self._misses += 1
        self.rise = 0.0
        return True

    def _accept(self, x: Floats, margins: Floats, value: float, slope: Floats) -> None:
        """Move, and learn the Lagrangian's curvature along the way."""
        move, change = x - self.x, self.slope - slope
        self._normals = None
        if self._pressure:
            multipliers, push = self._pressure
            self._normals = self.objective.normals(x)
            change += push - multipliers @ self._normals
        updated = np.empty((len(x) + 1, len(x)))
        update_metric(self.metric, move, change, updated)
        self.metric, self._cuts = updated[:-1], []
        self.x, self._margins, self._slope = x, margins, slope
        self.rise, self.value = value - self.value, value
        # Wedged between curved constraints, a climb can rise by next to nothing for ever.
        self._crawls = self._crawls + 1 if self.rise < min(1e-4, 0.01 * self.gain) else 0
        self._misses = 0
        self._age += 1
