"""The profile likelihood of d, and the interval that it gives."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from longvol.arrays import Floats, Ints
from longvol.inference.likelihood.objective import Objective
from longvol.inference.likelihood.sample import Sample
from longvol.inference.optimize.ascent import Ascent
from longvol.inference.optimize.budgets import PROFILE
from longvol.inference.search.degenerate import is_sound
from longvol.inference.search.multistart import Maximum
from longvol.models.layout import layout_of
from longvol.models.spec import Spec
from longvol.parts.parameters import Point

_GRID = np.append(np.arange(25) / 25, 0.999)
# A ridge is followed until it is this far below the interval's edge.
_DEPTH = 3.0


@dataclass(frozen=True)
class Profile:
    d: Floats
    values: Floats
    """The highest log-likelihood found at each d, less `highest`."""
    highest: float
    best: Point
    drop: float
    """How far the profile may fall within the confidence set."""

    @property
    def interval(self) -> tuple[float, float]:
        """The outermost crossings; on a side without one, the end of d's range."""
        # The root of the fall is nearly linear in d, so it interpolates well.
        roots, edge = np.sqrt(-self.values), math.sqrt(self.drop)
        first, last = self._inside[[0, -1]]
        lower, upper = 0.0, 1.0
        if first > 0:
            lower = np.interp(edge, roots[[first, first - 1]], self.d[[first, first - 1]])
        if last < len(self.d) - 1:
            upper = np.interp(edge, roots[[last, last + 1]], self.d[[last, last + 1]])
        return float(lower), float(upper)

    @property
    def connected(self) -> bool:
        return bool((np.diff(self._inside) == 1).all())

    @property
    def complete(self) -> bool:
        """False if a ridge ran away before it crossed the edge or left d's range."""
        lower, upper = self.interval
        return bool(lower > self.d[0] - 1e-3 and upper < self.d[-1] + 2e-3)

    @property
    def _inside(self) -> Ints:
        return np.flatnonzero(self.values >= -self.drop)


def profile_d(spec: Spec, sample: Sample, optima: list[Point], level: float) -> Profile:
    """Follow the ridge both ways from each optimum, best first, and keep the highest at each d."""
    drop = float(special.ndtri(level / 2)) ** 2 / 2
    found: dict[float, Maximum] = {}

    def raised(d: float, top: Maximum | None) -> Maximum | None:
        """None if it is no higher than a ridge already followed."""
        if top is None or (d in found and top.value < found[d].value + PROFILE.tolerance):
            return None
        found[d] = top
        return top

    def so_far() -> Profile:
        d = np.array(sorted(found))
        values = np.array([found[each].value for each in d])
        best = found[d[values.argmax()]]
        return Profile(d, values - best.value, best.value, best.point, drop)

    objective = Objective(layout_of(spec), sample)
    for optimum in optima:
        theta = objective.layout.pack(optimum)
        start = float(theta[objective.layout.position["d"]])
        origin = Maximum(optimum, objective.value(objective.space.coordinates(theta)))
        raised(start, origin)
        for side in (_GRID[start + 1e-3 < _GRID], _GRID[start - 1e-3 > _GRID][::-1]):
            top: Maximum | None = origin
            for d in side.tolist():
                if top is None or top.value < so_far().highest - drop - _DEPTH:
                    break
                top = raised(d, _fit_at(d, spec, sample, top, so_far().highest))
    # The ends are interpolated, so a point at each first guess sharpens them.
    for end in so_far().interval:
        if min(found) < end < max(found):
            nearest = min(found, key=lambda d: abs(d - end))
            raised(end, _fit_at(end, spec, sample, found[nearest], so_far().highest))
    return so_far()


def _fit_at(d: float, spec: Spec, sample: Sample, start: Maximum, highest: float) -> Maximum | None:
    layout = layout_of(replace(spec, fixed=(*spec.fixed, ("d", d))))
    objective = Objective(layout, sample)
    ascent = Ascent(objective, objective.space.coordinates(layout.pack(start.point)))
    ascent.run(PROFILE)
    if not math.isfinite(value := ascent.value):
        return None
    # A point on a spike may widen the interval, but must not become the estimate.
    if value > highest - PROFILE.tolerance and not is_sound(objective, ascent.x):
        value = highest - PROFILE.tolerance
    return Maximum(layout.unpack(objective.space.theta(ascent.x)), value)
