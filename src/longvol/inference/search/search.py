"""The search for the highest sound optimum: which starts to try, and for how long.

Each model starts from the optima of the models that it nests, which are searched for first, just
as their own fits would be. So no fit ends below one of those that `nesting` lists.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import islice
from operator import itemgetter

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.objective import Objective
from longvol.inference.likelihood.sample import Sample
from longvol.inference.likelihood.space import Space
from longvol.inference.optimize import budgets
from longvol.inference.search import starts
from longvol.inference.search.multistart import MultiStart, Optimum
from longvol.inference.search.nesting import embed, nested_models, without_extras
from longvol.models.layout import layout_of
from longvol.models.presets import switches_as_a_preset
from longvol.models.spec import NEWS_LIMIT, Spec
from longvol.parts.parameters import Point

_SEED = 0


class Search:
    """Remembers each model's optima on one sample. `effort` multiplies the number of starts.

    Which of several optima an ascent reaches can turn on the last digit. So the search runs on
    standardised returns in single precision, which are the same numbers in every unit.
    """

    def __init__(self, sample: Sample, effort: float = 1.0) -> None:
        self.sample, self.effort = sample, effort
        self._as_given = _Lattice(sample, effort)

    @cached_property
    def _standardised(self) -> "_Lattice":
        sample = self.sample
        returns = _rounded(sample.returns / sample.scale)
        measure = (
            None
            if sample.measure is None
            else np.exp(_rounded(sample.log_measure - math.log(sample.measure_scale)))
        )
        return _Lattice(replace(sample, returns=returns, measure=measure), self.effort)

    @cached_property
    def _default(self) -> "Search":
        return Search(self.sample)

    def optima(self, spec: Spec, hints: tuple[Point, ...] = ()) -> list[Optimum]:
        """The distinct sound optima, best first. `hints` are further starts."""
        found = self._own_optima(spec, hints)
        if self.effort <= 1:
            return found
        # A longer search takes other turns, and can miss what the default came upon.
        usual = self._default.optima(spec, hints)[:1]
        return [best for best in usual if _was_missed(best, found)] + found

    def _own_optima(self, spec: Spec, hints: tuple[Point, ...]) -> list[Optimum]:
        layout = layout_of(spec)
        has_units = any(layout.parameters[i].scaling != "none" for i in layout.fixed)
        if has_units or spec.presample is not None or spec.in_mean == "log":
            return self._as_given.optima(spec, hints)
        given, standard = Space(layout, self.sample), Space(layout, self._standardised.sample)
        moved = (standard.theta(given.coordinates(layout.pack(hint))) for hint in hints)
        return [
            replace(optimum, theta=given.theta(standard.coordinates(optimum.theta)))
            for optimum in self._standardised.optima(spec, tuple(map(layout.unpack, moved)))
        ]


class _Lattice:
    """The optima of each model, and of all the models inside it."""

    def __init__(self, sample: Sample, effort: float = 1.0) -> None:
        self.sample, self.effort = sample, effort
        self._found: dict[tuple[Spec, float], list[Optimum]] = {}

    def optima(self, spec: Spec, hints: tuple[Point, ...] = (), share: float = 1) -> list[Optimum]:
        key = spec, 1 if (spec, 1) in self._found else share
        if key not in self._found:
            inherited = self._inherited(spec, share)
            far = spec.variance.has("far from nested") and spec.regimes == 1 and self.effort <= 1
            floors: list[Point] = []
            reserves: list[Point] = []
            for small, point in inherited:
                (reserves if far and small.variance != spec.variance else floors).append(point)
            runs = MultiStart(Objective(layout_of(spec), self.sample), floors, reserves=reserves)
            runs.enter([*hints, *self._tamed(spec)])
            self._place_transitions(runs, inherited)
            self._explore(runs, inherited, share * self.effort)
            self._found[key] = runs.optima()
        return self._found[key]

    def _inherited(self, spec: Spec, share: float) -> list[tuple[Spec, Point]]:
        """The nested models' optima in this model's terms, best first."""
        found = []
        for small in nested_models(spec):
            optima = self.optima(small, share=_share_of(small, spec, share))
            seconds = round(min(self.effort, 4)) if small.regimes > 1 else 0
            for optimum in optima[: 1 + seconds]:
                point = embed(layout_of(small).unpack(optimum.theta), small, spec)
                found.append((optimum.value, small, point))
        return [
            (small, point) for _, small, point in sorted(found, key=itemgetter(0), reverse=True)
        ]

    def _tamed(self, spec: Spec) -> list[Point]:
        """Wild returns make an unlimited filter run away from every usual start."""
        if not spec.variance.has("runs away") or spec.news_limit < math.inf or not self.sample.wild:
            return []
        limited = replace(spec, news_limit=NEWS_LIMIT)
        points = [layout_of(limited).unpack(optimum.theta) for optimum in self.optima(limited)]
        return [*points, starts.start_without_news(spec, self.sample)]

    def _place_transitions(self, runs: MultiStart, inherited: list[tuple[Spec, Point]]) -> None:
        layout, likelihood = runs.objective.layout, runs.objective.likelihood
        for small, point in inherited:
            if small.transitions < layout.spec.transitions and likelihood.filter(
                layout.pack(point)
            ):
                squares = likelihood.resid[0] ** 2 / likelihood.variance[0]
                count = max(round(budgets.TRANSITION_STARTS * self.effort), 1)
                placed = starts.varied_transitions(
                    layout.spec, self.sample, point, squares, likelihood.variance[0], count
                )
                runs.enter(placed, math.ceil(count / 3), count=False)

    def _explore(
        self, runs: MultiStart, inherited: list[tuple[Spec, Point]], effort: float
    ) -> None:
        """Rounds of fresh starts, each followed by variations on the incumbent."""
        spec, sample = runs.objective.layout.spec, self.sample
        rng = np.random.default_rng(_SEED)
        base = inherited[0][1] if inherited else starts.plain_start(spec, sample)
        fresh = starts.varied_dynamics(spec, sample, base, rng)
        if spec.regimes > 1:
            fewer = (point for small, point in inherited if small.regimes < spec.regimes)
            fresh = starts.varied_regimes(spec, sample, next(fewer, base), rng)
        variations = starts.Variations(spec, sample, rng)
        tried, finalists, varied = (round(n * effort) for n in _round_size(spec))
        fewest, most = _rounds(spec, len(sample))
        # A longer search has larger rounds already, and keeps what the default finds.
        if self.effort == 1 and _has_cheap_starts(spec, len(sample)):
            fewest, most = budgets.CHEAP_ROUNDS * fewest, budgets.CHEAP_ROUNDS * most
        for done in range(1, most + 1):
            runs.enter(
                list(islice(fresh, tried if inherited else max(tried, 1))), max(finalists, 1)
            )
            for _ in range(varied):
                if incumbent := runs.incumbent:
                    runs.enter([variations.of(incumbent)], count=False)
            agreed = runs.agreement >= max(budgets.AGREEMENT * spec.regimes * effort, 1)
            if agreed and done >= fewest:
                break
        # Nearly cancelling roots often run to their bound, past a higher optimum inside.
        if spec.regimes == 1 and effort >= 1 and runs.is_at_limit(spec.variance.persistences):
            runs.enter([next(fresh)])


def _has_cheap_starts(spec: Spec, nobs: int) -> bool:
    return nobs < budgets.LONG_SAMPLE or (spec.regimes > 1 and spec.variance.has("linear"))


def _rounded(values: Floats) -> Floats:
    return values.clip(-1e38, 1e38).astype(np.float32).astype(np.float64)


def _share_of(small: Spec, large: Spec, share: float) -> float:
    """Of its usual starts. A model that is only a stepping stone between two others gets fewer."""
    if switches_as_a_preset(small):
        return 1
    same_choice = small.switching >= large.switching.intersection(small.roles())
    return share if same_choice and not switches_as_a_preset(large) else budgets.INTERMEDIATE_SHARE


def _was_missed(optimum: Optimum, found: list[Optimum]) -> bool:
    """Whether it beats the first of those found, and is not one that was passed over."""
    known = any(abs(optimum.value - other.value) < budgets.SAME_VALUE for other in found)
    return not known and (not found or optimum.value > found[0].value)


@lru_cache(maxsize=256)
def _round_size(spec: Spec) -> tuple[float, float, float]:
    """How many fresh starts, finalists among them, and variations on the incumbent."""
    variance = spec.variance
    if variance.has("static"):
        size = np.array([3.0, 2, 0]) * max(spec.regimes - 1, 0.4)
    elif spec.regimes > 1:
        size = np.array([8.0, 4, 5]) * (spec.regimes - 1)
    else:
        size = np.array([*variance.breadth, 0.0])
    if without_extras(spec) and not (spec.ar and spec.ma):
        size *= budgets.INHERITED_SHARE
    if spec.intercept and spec.regimes == 1:
        size = np.minimum(size, 0.6)
        size[2] = 4 if spec.switching - {"omega"} else 0
    return size[0], size[1], size[2]


def _rounds(spec: Spec, nobs: int) -> tuple[int, int]:
    """The fewest and the most. Short samples have more local optima, and are cheaper to search."""
    if nobs >= budgets.LONG_SAMPLE:
        return 1, 1
    if spec.switching - {"omega"} or spec.transitions or spec.variance.has("rugged"):
        return (2, 4) if nobs >= budgets.MEDIUM_SAMPLE else (5 if spec.regimes == 1 else 4, 7)
    return (1, 2) if nobs >= budgets.MEDIUM_SAMPLE else (2, 4)
