"""The compiled ascent: feasible sequential quadratic programming with BFGS updates.

`p` is a problem as compiled code takes it, `a` an ascent's arrays and `s` its `PROGRESS` record.
"""

import math
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats, Record, Records
from longvol.inference.optimize import budgets
from longvol.inference.optimize.problem import Compiled
from longvol.inference.optimize.quadratic import (
    clear,
    combine,
    copy,
    dot,
    factorise,
    nearest_feasible,
    quadratic_form,
    solve_lower,
    solve_upper,
    update_metric,
)
from longvol.kernels.compiler import routine
from longvol.kernels.compiler.program import run

PROGRESS = np.dtype(
    [(name, np.float64) for name in ("value", "gain", "rise")]
    + [("recent", np.float64, 3)]  # The last steps' promise, by which an ascent is judged.
    + [(name, np.int64) for name in ("started", "steps", "judged")]
    # The metric's age is -1 when it must be made afresh. The last three describe `conditions`.
    + [(name, np.int64) for name in ("age", "failures", "crawls", "linearised", "active", "cuts")]
)
_MOST_SLOPE = 1e200  # Squared; beyond it the update overflows.


class Arrays(NamedTuple):
    progress: Records
    x: Floats
    slope: Floats
    metric: Floats
    conditions: Floats  # The problem's, then the cuts. A row is a normal, margin and multiplier.


@routine
def start(p: Compiled, a: Arrays, s: Record) -> None:
    """Move inside the constraints, and find the value and slope there."""
    copy(p.x, a.x)
    s.started, s.value, s.gain, s.rise = True, -math.inf, math.inf, math.inf
    if _restore(p, a) and run(p.find_value):
        s.value = p.value[0]
        run(p.find_gradient)
        _move_to_trial(p, a)


@routine
def take_step(p: Compiled, a: Arrays, s: Record, tolerance: float) -> bool:
    """Try to go higher. False once the gain is below the tolerance, or no step helps."""
    if max(s.failures, s.crawls) > budgets.MOST_FAILURES or s.value == -math.inf:
        return False
    if s.age < 0 or s.age > budgets.METRIC_LIFE + budgets.LIFE_PER_PARAMETER * len(a.x):
        copy(p.x, a.x)
        run(p.find_information)
        for i in range(len(a.x)):
            copy(a.metric[i], p.information[i])
        s.age = 0
    if dot(a.slope, a.slope) > budgets.CUSP_SLOPE * budgets.CUSP_SLOPE:
        _hold_cusps(p, a, s)
    if _find_direction(p, a, s):
        direction = p.direction
        copy(direction, p.scratch.direction)
        rate = dot(a.slope, direction)
        s.gain = rate - 0.5 * quadratic_form(a.metric, direction)
        if abs(s.gain) < tolerance:
            return False
        if rate > 0.0 and _search_line(p, a, s, rate):
            return True
    # After a step that taught nothing: forget the curvature, or stop if it was fresh.
    s.failures = s.failures + 1 if s.age else budgets.MOST_FAILURES + 1
    s.age = -1
    return s.failures <= budgets.MOST_FAILURES


@routine
def _hold_cusps(p: Compiled, a: Arrays, s: Record) -> None:
    """With a power below one, |e| has an infinite slope at zero. Leave the mean where it is."""
    for i in range(len(a.x)):
        slope = a.slope[i]
        cusp = p.moves_cusps[i] and slope * slope > 2.0 * p.nobs * a.metric[i, i]
        if p.moves_cusps[i] and not cusp and abs(slope) > budgets.CUSP_SLOPE:
            copy(p.x, a.x)
            p.x[i] += math.copysign(budgets.CUSP_PROBE, slope)
            _clip(p.x, p.lower, p.upper)
            cusp = not run(p.find_value) or p.value[0] < s.value
        if cusp:
            a.metric[i, i] += slope * slope * budgets.CUSP_STIFFNESS


@routine
def _find_direction(p: Compiled, a: Arrays, s: Record) -> bool:
    """The top of the quadratic model inside the linearised conditions."""
    scratch, size, count = p.scratch, len(a.x), len(p.margins)
    if not factorise(a.metric, scratch.factor):
        return False
    copy(scratch.direction, a.slope)
    solve_lower(scratch.factor, scratch.direction)
    solve_upper(scratch.factor, scratch.direction)
    if not dot(scratch.direction, scratch.direction) < math.inf:
        return False
    # Most Newton steps stay inside, which is cheaper to try than to linearise the conditions.
    combine(p.x, a.x, 1.0, scratch.direction)
    if not (_clip(p.x, p.lower, p.upper) or s.active or s.cuts) and _least_margin(p) >= 0.0:
        return True
    if not s.linearised:
        copy(p.x, a.x)
        _linearise(p, a, s)
    for k in range(count + s.cuts):
        copy(scratch.conditions[k], a.conditions[k])
    s.active = 0
    if not _solve(p, a.x, count + s.cuts):
        return False
    for k in range(count):
        a.conditions[k, size + 1] = scratch.multipliers[k]
        s.active += scratch.multipliers[k] != 0.0
    return True


@routine
def _linearise(p: Compiled, a: Arrays, s: Record) -> None:
    run(p.find_normals)
    for k in range(len(p.normals)):
        copy(a.conditions[k, : len(a.x)], p.normals[k])
    s.linearised = True


@routine
def _solve(p: Compiled, x: Floats, count: int) -> bool:
    """`nearest_feasible` for a step from x, with the bounds after the first `count` conditions."""
    scratch, size = p.scratch, len(x)
    for i in range(size):
        above, below = scratch.conditions[count + 2 * i], scratch.conditions[count + 2 * i + 1]
        clear(above)
        clear(below)
        above[i], above[size] = 1.0, x[i] - p.lower[i]
        below[i], below[size] = -1.0, p.upper[i] - x[i]
    if not nearest_feasible(scratch, count + 2 * size):
        return False
    for i in range(size):  # A bound that binds is met exactly, not to rounding.
        if scratch.multipliers[count + 2 * i]:
            scratch.direction[i] = p.lower[i] - x[i]
        if scratch.multipliers[count + 2 * i + 1]:
            scratch.direction[i] = p.upper[i] - x[i]
    return True


@routine
def _clip(x: Floats, lower: Floats, upper: Floats) -> bool:
    """Whether x had to be moved."""
    moved = False
    for i in range(len(x)):
        if not lower[i] <= x[i] <= upper[i]:
            x[i], moved = lower[i] if x[i] < lower[i] else upper[i], True
    return moved


@routine
def _least_margin(p: Compiled) -> float:
    run(p.find_margins)
    least = math.inf
    for k in range(len(p.margins)):
        if not p.margins[k] >= least:
            least = p.margins[k] if p.margins[k] < least else -math.inf
    return least


@routine
def _restore(p: Compiled, a: Arrays) -> int:
    """Move the trial inside the curved constraints. Gives the tries it took, or 0 on failure."""
    scratch, size = p.scratch, len(a.x)
    for tries in range(1, budgets.PROJECTIONS + 1):
        _clip(p.x, p.lower, p.upper)
        if _least_margin(p) >= -budgets.FEASIBILITY:
            return tries
        run(p.find_normals)
        for k in range(len(p.margins)):
            copy(scratch.conditions[k, :size], p.normals[k])
            scratch.conditions[k, size] = p.margins[k]
        clear(scratch.direction)
        if not (factorise(a.metric, scratch.factor) and _solve(p, p.x, len(p.margins))):
            break
        combine(p.x, p.x, 1.0, scratch.direction)
    return 0


@routine
def _search_line(p: Compiled, a: Arrays, s: Record, rate: float) -> bool:
    """Backtrack until the rise is a fair share of `rate`, or until the reason why not is learnt."""
    length = 1.0
    for i in range(len(a.x)):
        length = min(length, budgets.LONGEST_STEP / abs(p.direction[i]))
    for tried in range(budgets.BACKTRACKS):
        combine(p.x, a.x, length, p.direction)
        tries = _restore(p, a)
        rise = p.value[0] - s.value if tries and run(p.find_value) else -math.inf
        if rise > budgets.ARMIJO * length * rate:
            run(p.find_gradient)
            if dot(p.gradient, p.gradient) < _MOST_SLOPE:
                _accept(p, a, s)
                return True
            rise = -math.inf
        elif rise > -budgets.KINK_FALL or not tries:
            if tries == 1 and tried >= budgets.KINK_AFTER:
                return _learn_kink(p, a, s)
            if tried >= budgets.CORNER_AFTER:
                combine(p.x, a.x, length, p.direction)
                _learn_corner(p, a, s)
                return True
        # The top of the parabola through what is known, within safe limits.
        top = 0.5 * length * rate / max(length * rate - rise, 1e-300)
        length *= min(max(top, budgets.LEAST_SHRINK), budgets.MOST_SHRINK)
    return False


@routine
def _learn_kink(p: Compiled, a: Arrays, s: Record) -> bool:
    """Stay, but take the jump in the gradient as curvature: the next step follows the kink.

    |z| and the news limit put kinks in the likelihood, and an optimum often sits on one.
    """
    move, jump = p.scratch.vectors[0], p.scratch.vectors[1]
    run(p.find_gradient)
    combine(move, p.x, -1.0, a.x)
    combine(jump, a.slope, -1.0, p.gradient)
    bend = dot(move, jump)
    if not 0.0 < bend < 1e100:
        return False
    for i in range(len(move)):
        combine(a.metric[i], a.metric[i], jump[i] / bend, jump)
        a.metric[i, i] *= 1.0 + 1e-12
    s.failures, s.age, s.rise = s.failures + 1, max(s.age, 1), 0.0
    return True


@routine
def _learn_corner(p: Compiled, a: Arrays, s: Record) -> None:
    """Stay, but let the next step respect the conditions as they run at the trial, just outside.

    The least of many weights has corners, where one normal does not show the way.
    """
    size, count = len(a.x), len(p.margins)
    _clip(p.x, p.lower, p.upper)
    run(p.find_margins)
    run(p.find_normals)
    for k in range(count):
        if p.margins[k] < -budgets.FEASIBILITY and s.cuts < budgets.MOST_CUTS:
            copy(a.conditions[count + s.cuts, :size], p.normals[k])
            a.conditions[count + s.cuts, size] = a.conditions[k, size]
            s.cuts += 1
    s.failures, s.rise = s.failures + 1, 0.0


@routine
def _accept(p: Compiled, a: Arrays, s: Record) -> None:
    """Move to the trial, and learn the Lagrangian's curvature along the way."""
    move, change, size = p.scratch.vectors[0], p.scratch.vectors[1], len(a.x)
    combine(move, p.x, -1.0, a.x)
    combine(change, a.slope, -1.0, p.gradient)
    s.rise, s.value = p.value[0] - s.value, p.value[0]
    _move_to_trial(p, a)
    s.linearised = False
    if s.active:
        for k in range(len(p.margins)):
            combine(change, change, a.conditions[k, size + 1], a.conditions[k])
        _linearise(p, a, s)
        for k in range(len(p.margins)):
            combine(change, change, -a.conditions[k, size + 1], a.conditions[k])
    update_metric(a.metric, move, change, p.scratch.vectors[2])
    # Wedged between curved constraints, an ascent can rise by next to nothing for ever.
    s.crawls = s.crawls + 1 if s.rise < min(budgets.CRAWL, budgets.CRAWL_SHARE * s.gain) else 0
    s.failures, s.cuts, s.age = 0, 0, s.age + 1


@routine
def _move_to_trial(p: Compiled, a: Arrays) -> None:
    copy(a.x, p.x)
    copy(a.slope, p.gradient)
    for k in range(len(p.margins)):
        a.conditions[k, len(a.x)] = max(p.margins[k], 0.0)
