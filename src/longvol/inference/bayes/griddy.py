"""The loops of Griddy Gibbs: backward sampling of regimes, and draws from a density on a grid.

A grid holds increasing points and a log density at each. Between points the log density is a
straight line, and beyond the ends it falls in a straight line, so the density can be inverted.
"""

import math

from longvol.arrays import Floats
from longvol.kernels.compiler import kernel, step

# A log density this far below the peak counts as outside the mass.
_DEPTH = 2.0
# The most by which a straight line may miss the log density, where it has its mass.
_SAG = 0.7


@kernel
def draw_regimes(
    predicted: Floats,
    evidence: Floats,
    transition: Floats,
    uniforms: Floats,
    active: Floats,
    moves: Floats,
) -> None:
    """Draw a path backward from the Hamilton filter, as indicators, and count its moves."""
    m, nobs = evidence.shape
    moves[:] = 0.0
    later = -1
    for t in range(nobs - 1, -1, -1):
        total = 0.0
        for j in range(m):
            total += predicted[j, t] * evidence[j, t] * (transition[j, later] if later >= 0 else 1)
            active[j, t] = total
        state = 0
        while state < m - 1 and active[state, t] <= uniforms[t] * total:
            state += 1
        for j in range(m):
            active[j, t] = j == state
        if later >= 0:
            moves[state, later] += 1.0
        later = state


@kernel
def extend_grid(points: Floats, values: Floats, count: int, point: float, value: float) -> float:
    """Insert a point into a grid of `count`; give the next point that it needs, or NaN."""
    at = count
    while at > 0 and points[at - 1] > point:
        points[at], values[at] = points[at - 1], values[at - 1]
        at -= 1
    points[at], values[at] = point, value
    last, peak = count, _peak(values, count + 1)
    if last < 2 or last + 1 == len(points) or peak == -math.inf:
        return math.nan
    if max(values[0], values[last]) > peak - _DEPTH:
        # The stride doubles while the density is still rising.
        end, inner = (0, 1) if values[0] > values[last] else (last, last - 1)
        stride = 2.0 if values[end] > values[inner] - 0.5 else 1.0
        return points[end] + stride * (points[end] - points[inner])
    worst, wanted = 0.0, math.nan
    for i in range(last):
        top, width = max(values[i], values[i + 1]), points[i + 1] - points[i]
        if top > peak - _DEPTH:
            sag = max(_bend(points, values, i, last), _bend(points, values, i + 1, last))
            sag *= width * width / 8
            if min(values[i], values[i + 1]) == -math.inf:
                # The edge of the admissible region lies in this cell.
                sag = 8 * _SAG * width / (points[last] - points[0])
            if sag > _SAG and sag * math.exp(top - peak) > worst:
                worst, wanted = sag * math.exp(top - peak), points[i] + 0.5 * width
    return wanted


@kernel
def draw_on_grid(points: Floats, values: Floats, count: int, uniform: float) -> float:
    """Invert the grid's distribution function; NaN if it has no mass."""
    peak, total = _peak(values, count), 0.0
    if peak == -math.inf:
        return math.nan
    for cell in range(count + 1):
        total += _mass(points, values, count, cell, peak)
    left = uniform * total
    for cell in range(count + 1):
        mass = _mass(points, values, count, cell, peak)
        if left < mass:
            anchor, direction, width, _, rate = _cell(points, values, count, cell)
            share = left / mass if direction > 0.0 else 1.0 - left / mass
            return anchor - direction * math.log1p(share * math.expm1(-rate * width)) / rate
        left -= mass
    return math.nan


@kernel
def grid_log_density(points: Floats, values: Floats, count: int, point: float) -> float:
    """That of `draw_on_grid`, up to a constant."""
    cell = 0
    while cell < count and points[cell] < point:
        cell += 1
    anchor, _, _, top, rate = _cell(points, values, count, cell)
    return top - rate * abs(point - anchor)


@step
def _peak(values: Floats, count: int) -> float:
    peak = -math.inf
    for i in range(count):
        peak = max(peak, values[i])
    return peak


@step
def _bend(points: Floats, values: Floats, i: int, last: int) -> float:
    """The size of the second derivative at a point, or zero where it cannot be told."""
    if i == 0 or i == last or min(values[i - 1], values[i], values[i + 1]) == -math.inf:
        return 0.0
    before = (values[i] - values[i - 1]) / (points[i] - points[i - 1])
    after = (values[i + 1] - values[i]) / (points[i + 1] - points[i])
    return 2.0 * abs(after - before) / (points[i + 1] - points[i - 1])


@kernel
def _cell(
    points: Floats, values: Floats, count: int, cell: int
) -> tuple[float, float, float, float, float]:
    """A cell's higher end, the way and width from there, its log density and its rate of fall."""
    if cell == 0 or cell == count:
        end, inner = (0, 1) if cell == 0 else (count - 1, count - 2)
        # Half the last slope: a tail that is too heavy wastes a draw, one too light traps a chain.
        fall = 0.5 * (values[inner] - values[end]) if values[end] > -math.inf else 1.0
        rate = max(fall, 0.5) / abs(points[inner] - points[end])
        return points[end], -1.0 if cell == 0 else 1.0, math.inf, values[end], rate
    high, low = (cell - 1, cell) if values[cell - 1] > values[cell] else (cell, cell - 1)
    width = points[cell] - points[cell - 1]
    fall = values[high] - values[low] if values[low] > -math.inf else 1.0
    return points[high], float(low - high), width, values[high], max(fall, 1e-9) / width


@step
def _mass(points: Floats, values: Floats, count: int, cell: int, peak: float) -> float:
    _, _, width, top, rate = _cell(points, values, count, cell)
    return -math.exp(top - peak) * math.expm1(-rate * width) / rate
