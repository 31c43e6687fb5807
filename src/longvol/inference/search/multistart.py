"""Many ascents of one likelihood, of which those that cannot win are dropped early."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.objective import Objective
from longvol.inference.optimize import budgets
from longvol.inference.optimize.ascent import Ascent, Ending, Rivals
from longvol.inference.search.degenerate import Restrained, is_sound
from longvol.models.layout import Layout
from longvol.parts.parameters import Point


@dataclass(frozen=True)
class Optimum:
    theta: Floats
    value: float  # The log-likelihood of the returns divided by the sample's scale.
    metric: Floats
    gain: float
    guarded: bool = False  # Held back from a spike.
    lucky: bool = False  # No two independent ascents reached it, though others ended elsewhere.


class Maximum(NamedTuple):
    """An optimum by its parameters' names, so that it can start another model."""

    point: Point
    value: float


class MultiStart:
    """The result is no lower than any of the `floors` and `reserves` that is sound.

    The floors are the first starts. The reserves are ascended only if nothing clearly beats them.

    An optimum that its family holds suspect wins only by more than ln T, the price that BIC puts
    on two parameters.
    """

    def __init__(
        self,
        objective: Objective,
        floors: list[Point],
        pruning: budgets.Pruning = budgets.THOROUGH,
        reserves: Sequence[Point] = (),
    ) -> None:
        self.objective, self._pruning = objective, pruning
        self._finished: list[Ascent] = []
        self._arrivals: list[Ascent] = []
        self._known = Rivals().optima
        self._fallbacks, self._goal = [*floors, *reserves], -math.inf
        self._price = math.log(len(objective.sample))
        spec, names = objective.layout.spec, [p.name for p in objective.space.parameters]
        plain = spec.variance.has("short at d = 0") and spec.regimes == 1 and "d" in names
        self._memory = names.index("d") if plain else -1
        ascents = [self._start(point) for point in floors]
        self._reserves = [self._start(point) for point in reserves]
        self._floor = max((each.value for each in ascents + self._reserves), default=-math.inf)
        self._finish_all(ascents, len(ascents))

    @property
    def incumbent(self) -> Point | None:
        if not self._finished:
            return None
        return self.objective.layout.unpack(self.objective.space.theta(self._finished[0].x))

    @property
    def agreement(self) -> int:
        """How many independent ascents have reached the best value."""
        best = self._finished[0].value if self._finished else math.inf
        return sum(abs(ascent.value - best) < budgets.AGREED_VALUE for ascent in self._arrivals)

    def is_at_limit(self, roles: Sequence[str]) -> bool:
        """Whether the incumbent has one of these parameters at its upper bound."""
        objective = self.objective
        named = [parameter.role in roles for parameter in objective.space.parameters]
        return any((best.x >= objective.upper)[named].any() for best in self._finished[:1])

    def enter(self, points: list[Point], finalists: int | None = None, count: bool = True) -> None:
        """Ascend from each point, or after a short trial from the best few.

        Starts made from the incumbent say nothing of other optima, so they should not `count`.
        """
        self._fallbacks = self._fallbacks or points[:3]
        ascents, arrivals = [self._start(point) for point in points], len(self._arrivals)
        if finalists is not None and finalists < len(ascents):
            ascents = [ascent.run(self._pruning.trial) for ascent in ascents]
        self._finish_all(ascents, finalists or len(ascents))
        if not count:
            del self._arrivals[arrivals:]

    def beat(self, value: float, points: list[Point]) -> Optimum | None:
        """The best optimum that the points lead to, if it is above `value`."""
        self._floor = self._goal = value
        ascents = [self._start(point).run(self._pruning.trial) for point in points]
        self._finish_all(ascents, len(ascents))
        higher = self._finished and self._finished[0].value > value + self._pruning.finish.tolerance
        return _optimum(self.objective, self._finished[0]) if higher else None

    def optima(self) -> list[Optimum]:
        """The distinct sound optima, best first."""
        best = self._finished[0].value if self._finished else -math.inf
        rivals = [each for each in self._reserves if each.value > best - budgets.RIVALRY]
        self._finish_all(rivals, len(rivals))
        while self._finished and not self._confirm(self._finished[0]):
            del self._finished[0]
        found = [_optimum(self.objective, ascent) for ascent in self._finished]
        if len(found) > 1 and self.agreement < 2:
            found[0] = replace(found[0], lucky=True)
        if not found or found[0].value < self._floor - budgets.NESTING_SLACK:
            found += self._last_resort()
        return sorted(found, key=lambda optimum: -self._merit(optimum.theta, optimum.value))

    def _merit(self, theta: Floats, value: float) -> float:
        if value < self._floor - budgets.NESTING_SLACK:
            return value - 2 * self._price
        return value - self._price if is_suspect(self.objective.layout, theta) else value

    def _merit_of(self, ascent: Ascent) -> float:
        return self._merit(self.objective.space.theta(ascent.x), ascent.value)

    def _start(self, point: Point) -> Ascent:
        objective = self.objective
        return Ascent(objective, objective.space.coordinates(objective.layout.pack(point)))

    def _finish_all(self, ascents: list[Ascent], places: int) -> None:
        """Ascents toward a spike rise fastest, so one that ends there gives up its place."""
        for ascent in _ranked(ascents):
            if places and self._finish(ascent):
                places -= 1

    def _finish(self, ascent: Ascent) -> bool:
        """Go to the top, unless it cannot catch up or nears a known one. False if unsound."""
        pruning = self._pruning
        steps, per_parameter = pruning.patience
        patience = steps + per_parameter * len(ascent.x)
        goal = max(self._merit_of(self._finished[0]), self._floor) if self._finished else self._goal
        rivals = Rivals(
            self._known,
            pruning.same_basin,
            goal - pruning.margin,
            patience,
            pruning.grace,
            self._memory,
            self._floor - budgets.RIVALRY,
        )
        for _ in range(0, pruning.finish.steps, pruning.check_every):
            ending = ascent.advance(pruning.finish.tolerance, pruning.check_every, rivals)
            if ending >= 0:
                self._arrivals.append(self._finished[ending])
            if ending >= 0 or ending == Ending.HOPELESS:
                return True
            if ending == Ending.STOPPED:
                break
            if not is_sound(self.objective, ascent.x):
                return False
        if sound := self._is_optimum(ascent):
            self._finished = sorted([*self._finished, ascent], key=self._merit_of, reverse=True)
            self._arrivals.append(ascent)
            self._known = np.array([each.as_rival() for each in self._finished])
        return sound

    def _confirm(self, ascent: Ascent) -> bool:
        """Learnt curvature can stall on a ridge: go on until fresh agrees. False at a spike."""
        start, tolerance = ascent.value, budgets.SCREEN.tolerance
        settled = abs(ascent.run(budgets.SETTLE).gain) < budgets.SETTLE.tolerance
        if not (settled and ascent.value - start < 2 * tolerance):
            for _ in range(budgets.CONFIRMATIONS):
                value = ascent.value
                if ascent.refresh().run(budgets.CONFIRM).value - value < budgets.SAME_VALUE:
                    break
        unmoved = ascent.value - start < tolerance and ascent.gain < budgets.STALLED
        return unmoved or self._is_optimum(ascent)

    def _is_optimum(self, ascent: Ascent) -> bool:
        return abs(ascent.gain) < budgets.STALLED and is_sound(self.objective, ascent.x)

    def _last_resort(self) -> list[Optimum]:
        """When the ascents ended unsound: stay at a nested optimum, or ascend with a penalty."""
        objective = self.objective
        ascents = _ranked([self._start(point) for point in self._fallbacks])
        start = next((ascent for ascent in ascents if is_sound(objective, ascent.x)), None)
        if start is None:
            return []
        best = _optimum(objective, start.run(budgets.MEASURE))
        if held := hold_back(objective, start.x):
            best = replace(_optimum(objective, held), value=objective.value(held.x))
        return [replace(best, guarded=True)]


def hold_back(objective: Objective, x: Floats) -> Ascent | None:
    """From a sound point, go as high as a safe distance from the unsound ones allows."""
    for stiffness in budgets.PENALTIES:
        restrained = Restrained(objective.layout, objective.sample, x, stiffness)
        held = Ascent(restrained, x).run(budgets.SCREEN)
        if not abs(held.gain) < budgets.SCREEN.tolerance:
            held.refresh().run(budgets.SCREEN)
        no_lower = objective.value(held.x) > objective.value(x) - budgets.PENALTY_SLACK
        if no_lower and is_sound(objective, held.x):
            return held
    return None


def is_suspect(layout: Layout, theta: Floats) -> bool:
    return layout.spec.variance.is_suspect(layout.free_values(theta))


def optima_from(objective: Objective, points: list[Point]) -> list[Optimum]:
    """The sound optima that the given starts lead to."""
    multistart = MultiStart(objective, [])
    multistart.enter(points)
    return multistart.optima()


def warm_start(objective: Objective, theta: Floats, metric: Floats | None) -> list[Optimum]:
    """The optimum near one that was found on similar returns, if it is still there and sound."""
    ascent = Ascent(objective, objective.space.coordinates(theta), metric).run(budgets.REFIT)
    found = abs(ascent.gain) < budgets.SCREEN.tolerance and is_sound(objective, ascent.x)
    return [_optimum(objective, ascent)] if found else []


def _ranked(ascents: list[Ascent]) -> list[Ascent]:
    return sorted((c for c in ascents if math.isfinite(c.value)), key=lambda ascent: -ascent.value)


def _optimum(objective: Objective, ascent: Ascent) -> Optimum:
    return Optimum(objective.space.theta(ascent.x), ascent.value, ascent.metric, ascent.gain)
