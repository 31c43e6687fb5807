"""Many ascents of one likelihood, of which those that cannot win are dropped early."""

import math
from dataclasses import dataclass, replace

from longvol.arrays import Floats
from longvol.inference.likelihood.objective import Objective
from longvol.inference.optimize.ascent import Climb
from longvol.inference.search.degenerate import Restrained, is_sound
from longvol.models.layout import Layout, Point

# Optima within this many log-likelihood points of the best are its rivals.
RIVALRY = 2.0
MOST_STEPS = 400
_SCREENING, _SETTLED = 1e-3, 1e-6
_TRIAL_STEPS = 5
_STALLED = 100.0
SLOW_ROOT = 0.9


@dataclass(frozen=True)
class Optimum:
    theta: Floats
    value: float
    """The log-likelihood of the returns divided by the sample's scale."""
    metric: Floats
    gain: float
    guarded: bool = False
    """Whether it was held back from a spike."""
    lucky: bool = False
    """Whether no two independent ascents reached it, though others ended elsewhere."""


class Race:
    """The result is no lower than any of the `floors` that is sound.

    With long memory in the level family, a phi near 1 and a beta just below it add a second,
    slowly fading component, which takes the persistence over from d. By chance that is the highest
    optimum in one sample in ten that has no such component. So it wins only by more than ln T, the
    price that BIC puts on two parameters.
    """

    def __init__(self, objective: Objective, floors: list[Point]) -> None:
        self.objective = objective
        self._finished: list[Climb] = []
        self._arrivals: list[Climb] = []
        self._fallbacks = floors
        self._price = math.log(len(objective.sample))
        spec, names = objective.layout.spec, [p.name for p in objective.space.parameters]
        plain = spec.family == "level" and spec.regimes == 1 and "d" in names
        self._memory = names.index("d") if plain else None
        climbs = [self._start(point) for point in floors]
        self._floor = max((climb.value for climb in climbs), default=-math.inf)
        self._finish_all(climbs, len(climbs))

    @property
    def leader(self) -> Point | None:
        if not self._finished:
            return None
        return self.objective.layout.unpack(self.objective.space.theta(self._finished[0].x))

    @property
    def agreement(self) -> int:
        """How many independent ascents have reached the best value."""
        best = self._finished[0].value if self._finished else math.inf
        return sum(abs(climb.value - best) < 0.1 for climb in self._arrivals)

    def enter(self, points: list[Point], finalists: int | None = None, count: bool = True) -> None:
        """Climb from each point, or after a short trial from the best few.

        Starts made from the leader say nothing of other optima, so they should not `count`.
        """
        self._fallbacks = self._fallbacks or points[:3]
        climbs, arrivals = [self._start(point) for point in points], len(self._arrivals)
        if finalists is not None and finalists < len(climbs):
            climbs = [climb.run(_SCREENING, _TRIAL_STEPS) for climb in climbs]
        self._finish_all(climbs, finalists or len(climbs))
        if not count:
            del self._arrivals[arrivals:]

    def optima(self) -> list[Optimum]:
        """The distinct sound optima, best first."""
        while self._finished and not _confirm(self._finished[0]):
            del self._finished[0]
        found = [_optimum(climb) for climb in self._finished]
        if len(found) > 1 and self.agreement < 2:
            found[0] = replace(found[0], lucky=True)
        if not found or found[0].value < self._floor - 1e-6:
            found += self._last_resort()
        return sorted(found, key=lambda optimum: -self._merit(optimum.theta, optimum.value))

    def _merit(self, theta: Floats, value: float) -> float:
        if value < self._floor - 1e-6:
            return value - 2 * self._price
        return value - self._price * has_slow_root(self.objective.layout, theta)

    def _merit_of(self, climb: Climb) -> float:
        return self._merit(self.objective.space.theta(climb.x), climb.value)

    def _start(self, point: Point) -> Climb:
        objective = self.objective
        return Climb(objective, objective.space.coordinates(objective.layout.pack(point)))

    def _finish_all(self, climbs: list[Climb], places: int) -> None:
        """Ascents toward a spike rise fastest, so one that ends there gives up its place."""
        for climb in _ranked(climbs):
            if places:
                places -= self._finish(climb)

    def _finish(self, climb: Climb) -> bool:
        """Climb to the top, unless it cannot catch up or nears a known one. False if unsound."""
        patience = 6 + len(climb.x)
        goal = max(self._merit_of(self._finished[0]), self._floor) if self._finished else -math.inf
        recent = [math.inf] * 3
        for count in range(1, MOST_STEPS):
            moved = climb.step(_SCREENING)
            for other in self._finished:
                if _is_nearing(climb, other):
                    self._arrivals.append(other)
                    return True
            if not moved:
                break
            recent = [*recent[1:], max(climb.rise, climb.gain)]
            if climb.value + patience * max(recent) < goal - RIVALRY:
                return True
            if self._is_without_memory(climb) and climb.value < self._floor - RIVALRY:
                return True
            if count % 12 == 0 and not is_sound(self.objective, climb.x):
                return False
        if sound := _is_optimum(climb):
            self._finished = sorted([*self._finished, climb], key=self._merit_of, reverse=True)
            self._arrivals.append(climb)
        return sound

    def _is_without_memory(self, climb: Climb) -> bool:
        """At d = 0 a climb is in the short-memory model, whose top was itself a start."""
        return self._memory is not None and climb.x[self._memory] == 0

    def _last_resort(self) -> list[Optimum]:
        """When the ascents ended unsound: stay at a nested optimum, or climb with a restraint."""
        objective = self.objective
        climbs = _ranked([self._start(point) for point in self._fallbacks])
        start = next((climb for climb in climbs if is_sound(objective, climb.x)), None)
        if start is None:
            return []
        best = _optimum(start.run(math.inf, 1))
        if held := hold_back(objective, start.x):
            best = replace(_optimum(held), value=objective.value(held.x))
        return [replace(best, guarded=True)]


def hold_back(objective: Objective, x: Floats) -> Climb | None:
    """From a sound point, climb as high as a safe distance from the unsound ones allows."""
    for stiffness in (20, 400):
        restrained = Restrained(objective.layout, objective.sample, x, stiffness)
        held = Climb(restrained, x).run(_SCREENING, MOST_STEPS)
        if not abs(held.gain) < _SCREENING:
            held.refresh().run(_SCREENING, MOST_STEPS)
        if objective.value(held.x) > objective.value(x) - 5e-3 and is_sound(objective, held.x):
            return held
    return None


def has_slow_root(layout: Layout, theta: Floats) -> bool:
    if layout.spec.family != "level" or not layout.spec.variance.long_memory:
        return False
    return any(layout.parameters[i].role == "phi" and theta[i] > SLOW_ROOT for i in layout.free)


def race(objective: Objective, points: list[Point]) -> list[Optimum]:
    """The sound optima that the given starts lead to."""
    contest = Race(objective, [])
    contest.enter(points)
    return contest.optima()


def follow(objective: Objective, theta: Floats, metric: Floats | None) -> list[Optimum]:
    """The optimum near one that was found on similar returns, if it is still there and sound."""
    climb = Climb(objective, objective.space.coordinates(theta), metric).run(10 * _SETTLED, 100)
    found = abs(climb.gain) < _SCREENING and is_sound(objective, climb.x)
    return [_optimum(climb)] if found else []


def _is_nearing(climb: Climb, top: Climb) -> bool:
    """Whether the climb is below a known optimum, and within about one standard error of it."""
    gap = climb.x - top.x
    return climb.value <= top.value + _SCREENING and gap.dot(top.metric).dot(gap) < 1


def _ranked(climbs: list[Climb]) -> list[Climb]:
    return sorted((c for c in climbs if math.isfinite(c.value)), key=lambda climb: -climb.value)


def _optimum(climb: Climb) -> Optimum:
    return Optimum(climb.objective.space.theta(climb.x), climb.value, climb.metric, climb.gain)


def _confirm(climb: Climb) -> bool:
    """Learnt curvature can stop a climb on a ridge: go on until fresh curvature agrees.

    False if the ridge leads to a spike.
    """
    start = climb.value
    settled = abs(climb.run(_SETTLED, 4).gain) < _SETTLED and climb.value - start < 2 * _SCREENING
    for _ in range(0 if settled else 5):
        value = climb.value
        if climb.refresh().run(10 * _SETTLED, MOST_STEPS).value - value < 10 * _SCREENING:
            break
    return (climb.value - start < _SCREENING and climb.gain < _STALLED) or _is_optimum(climb)


def _is_optimum(climb: Climb) -> bool:
    """On the flank of an unbounded peak, rounding can stop a climb that still promises much."""
    return abs(climb.gain) < _STALLED and is_sound(climb.objective, climb.x)
