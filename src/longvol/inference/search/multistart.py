"""Many ascents of one likelihood, of which those that cannot win are dropped early."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.objective import Objective
from longvol.inference.optimize import budgets
from longvol.inference.optimize.ascent import (
    Ascent,
    Ending,
    Rivals,
    advance,
    ascent_from,
    ascents_from,
    run_all,
)
from longvol.inference.search.degenerate import Restrained, is_sound
from longvol.models.layout import Layout
from longvol.parts.parameters import Point

# Where no ascent ends sound and nothing is nested, the search falls back on its first starts.
_FALLBACKS = 3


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
    """The result is no lower than any sound floor.

    An optimum that its family holds suspect wins only by more than ln T, the price that BIC puts
    on two parameters.
    """

    def __init__(self, objective: Objective, pruning: budgets.Pruning = budgets.THOROUGH) -> None:
        self.objective, self._pruning = objective, pruning
        self._finished: list[Ascent] = []
        self._arrivals: list[Ascent] = []
        self._fallbacks: list[Point] = []
        self._suspects: set[Ascent] = set()
        self._known, self._floor, self._goal = Rivals().optima, -math.inf, -math.inf
        self._price = math.log(len(objective.sample))
        spec, names = objective.layout.spec, [p.name for p in objective.space.parameters]
        plain = spec.variance.has("short at d = 0") and spec.regimes == 1 and "d" in names
        self._memory = names.index("d") if plain else -1

    @property
    def incumbent(self) -> Point | None:
        if not self._finished:
            return None
        return self.objective.layout.unpack(self.objective.space.theta(self._finished[0].x))

    @property
    def best(self) -> float:
        return self._finished[0].value if self._finished else -math.inf

    @property
    def agreement(self) -> int:
        """How many independent ascents have reached the best value."""
        return sum(
            abs(ascent.value - self.best) < budgets.AGREED_VALUE for ascent in self._arrivals
        )

    def enter(self, points: list[Point], floors: Sequence[Point] = ()) -> None:
        """Ascend from each floor, and from each point."""
        self._fallbacks = self._fallbacks or [*floors] or points[:_FALLBACKS]
        ascents = self._start([*floors, *points])
        firsts, others = ascents[: len(floors)], ascents[len(floors) :]
        self._floor = max([self._floor, *(ascent.value for ascent in firsts)])
        self._finish_all(_ranked(firsts) + _ranked(others), len(ascents))

    def vary(self, points: list[Point], finalists: int | None = None) -> None:
        """Ascend from each point, or after a short trial from the best few.

        These are made from one optimum, so where they arrive adds nothing to the `agreement`.
        """
        ascents, arrivals = self._start(points), len(self._arrivals)
        if finalists is not None and finalists < len(ascents):
            run_all(ascents, self._pruning.trial)
        self._finish_all(_ranked(ascents), finalists or len(ascents))
        del self._arrivals[arrivals:]

    def beat(self, value: float, points: list[Point]) -> Optimum | None:
        """The best optimum that the points lead to, if it is above `value`."""
        self._floor = self._goal = value
        ascents = run_all(self._start(points), self._pruning.trial)
        self._finish_all(_ranked(ascents), len(ascents))
        higher = self.best > value + self._pruning.finish.tolerance
        return _optimum(self.objective, self._finished[0]) if higher else None

    def optima(self) -> list[Optimum]:
        """The distinct sound optima, best first."""
        while self._pruning.confirms and self._finished and not self._confirm(self._finished[0]):
            del self._finished[0]
        found = [_optimum(self.objective, ascent) for ascent in self._finished]
        if len(found) > 1 and self.agreement < 2:
            found[0] = replace(found[0], lucky=True)
        if not found or found[0].value < self._floor - budgets.NESTING_SLACK:
            found += self._last_resort()
        layout = self.objective.layout
        return sorted(
            found, key=lambda each: -self._merit(each.value, is_suspect(layout, each.theta))
        )

    def _merit(self, value: float, suspect: bool) -> float:
        if value < self._floor - budgets.NESTING_SLACK:
            return value - 2 * self._price
        return value - self._price if suspect else value

    def _merit_of(self, ascent: Ascent) -> float:
        return self._merit(ascent.value, ascent in self._suspects)

    def _start(self, points: Sequence[Point]) -> list[Ascent]:
        space, layout = self.objective.space, self.objective.layout
        return ascents_from(self.objective, [space.coordinates(layout.pack(p)) for p in points])

    def _finish_all(self, queue: list[Ascent], places: int) -> None:
        """Take the first few to the top, unless they cannot catch up or near a known one.

        Ascents toward a spike rise fastest, so one that ends there gives up its place.
        """
        pruning = self._pruning
        last_step = {ascent: ascent.steps + pruning.finish.steps for ascent in queue}
        for ascent in queue:
            ascent.allow(pruning.check_every)
        running, queue = queue[:places], queue[places:]
        while running:
            known, going_on = self._finished, []
            endings = advance(running, pruning.finish.tolerance, self._rivals())
            for ascent, ending in zip(running, endings, strict=True):
                paused = ending == Ending.PAUSED and ascent.steps < last_step[ascent]
                if ending >= 0:
                    self._arrivals.append(known[ending])
                elif ending == Ending.UNDER_WAY or (paused and self._may_go_on(ascent)):
                    going_on.append(ascent)
                elif ending != Ending.HOPELESS and (paused or not self._keep(ascent)) and queue:
                    going_on.append(queue.pop(0))
            running = going_on

    def _may_go_on(self, ascent: Ascent) -> bool:
        """One that is below the best optimum is on no spike yet, or will be dropped anyway."""
        ascent.allow(self._pruning.check_every)
        return ascent.value < self.best or is_sound(self.objective, ascent.x)

    def _rivals(self) -> Rivals:
        pruning = self._pruning
        steps, per_parameter = pruning.patience
        goal = max(self._merit_of(self._finished[0]), self._floor) if self._finished else self._goal
        return Rivals(
            self._known,
            pruning.same_basin,
            goal - pruning.margin,
            steps + per_parameter * len(self.objective.lower),
            pruning.grace,
            self._memory,
            self._floor - budgets.RIVALRY,
        )

    def _keep(self, ascent: Ascent) -> bool:
        """Add it to the optima, if it is one."""
        if sound := self._is_optimum(ascent):
            if is_suspect(self.objective.layout, self.objective.space.theta(ascent.x)):
                self._suspects.add(ascent)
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
        ascents = _ranked(self._start(self._fallbacks))
        start = next((ascent for ascent in ascents if is_sound(objective, ascent.x)), None)
        if start is None:
            return []
        best = _optimum(objective, start.run(budgets.MEASURE))
        if held := hold_back(objective, start.x):
            best = replace(_optimum(objective, held), value=objective.value(held.x))
        return [replace(best, guarded=True)]


def hold_back(objective: Objective, x: Floats) -> Ascent | None:
    """From a sound point, go as high as a safe distance from the unsound ones allows."""
    stalled = None
    for stiffness in budgets.PENALTIES:
        restrained = Restrained(objective.layout, objective.sample, x, stiffness)
        held = ascent_from(restrained, x).run(budgets.SCREEN)
        if not abs(held.gain) < budgets.SCREEN.tolerance:
            held.refresh().run(budgets.SCREEN)
        no_lower = objective.value(held.x) > objective.value(x) - budgets.PENALTY_SLACK
        if no_lower and is_sound(objective, held.x):
            if abs(held.gain) < budgets.CONVERGED_GAIN:
                return held
            stalled = stalled or held
    return stalled


def is_suspect(layout: Layout, theta: Floats) -> bool:
    return layout.spec.variance.is_suspect(layout.free_values(theta))


def optima_from(objective: Objective, points: list[Point]) -> list[Optimum]:
    """The sound optima that the given starts lead to."""
    multistart = MultiStart(objective)
    multistart.enter(points)
    return multistart.optima()


def warm_start(objective: Objective, theta: Floats, metric: Floats | None) -> list[Optimum]:
    """The optimum near one that was found on similar returns, if it is still there and sound."""
    ascent = ascent_from(objective, objective.space.coordinates(theta), metric).run(budgets.REFIT)
    found = abs(ascent.gain) < budgets.SCREEN.tolerance and is_sound(objective, ascent.x)
    return [_optimum(objective, ascent)] if found else []


def _ranked(ascents: list[Ascent]) -> list[Ascent]:
    return sorted((c for c in ascents if math.isfinite(c.value)), key=lambda ascent: -ascent.value)


def _optimum(objective: Objective, ascent: Ascent) -> Optimum:
    return Optimum(objective.space.theta(ascent.x), ascent.value, ascent.metric, ascent.gain)
