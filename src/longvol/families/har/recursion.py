"""HAR's steps and their adjoints.

The regression runs on y, which is x or ln x. `past_size` holds its last month, newest first,
`latest` is the next value to enter it, and `present` the last one that was observed.
"""

import math

from longvol.arrays import Floats, Record, Records
from longvol.kernels.compiler import loop, step
from longvol.kernels.filters import Day, Steps
from longvol.kernels.records import Workspace, coefficient_record, state_record

COEFFICIENTS = coefficient_record("day week month scale logarithmic")
STATE = state_record("latest present floor week month")
WEEK, MONTH = 5, 22
DAY_MEAN, WEEK_MEAN, MONTH_MEAN, SLOPE = range(1, 5)


@step
def _variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    week = month = s.latest
    for lag in range(MONTH - 1, 0, -1):
        s.past_size[lag] = y = s.past_size[lag - 1]
        month += y
        week += y if lag < WEEK else 0.0
    s.past_size[0], s.week, s.month = s.latest, week / WEEK, month / MONTH
    fitted = c.omega + offset + c.day * s.latest + c.week * s.week + c.month * s.month
    s.level = max(fitted, s.floor)
    return c.scale * (math.exp(s.level) if c.logarithmic else s.level)


@step
def _observe(c: Record, s: Record, ring: Floats, resid: float, general: bool) -> None:
    """Returns only scale the forecast."""


@step
def _expect(c: Record, s: Record, ring: Floats, square: float, downside: float) -> None:
    s.latest = s.level


@step
def _absorb(c: Record, s: Record, log_measure: float) -> float:
    if not math.isnan(log_measure):
        s.present = log_measure if c.logarithmic else math.exp(log_measure)
    s.latest = s.present
    return 0.0


@step
def _emit(c: Record, s: Record, noise: float) -> float:
    """In levels the error multiplies, with mean one, so that no measure is negative."""
    center = s.level if c.logarithmic else math.log(s.level) - 0.5 * c.sigma_x**2
    return center + c.sigma_x * noise


STEPS = Steps(_variance, _observe, _expect, _absorb, _emit)


@loop
def start(coefficients: Records, states: Records, rings: Floats) -> None:
    for row in range(len(states)):
        c, s = coefficients[row], states[row]
        mean, s.floor = c.mean_measure or c.startup / c.scale, c.least_measure
        if c.logarithmic:
            mean = c.mean_log_measure if c.mean_measure else math.log(mean)
            s.floor = math.log(c.least_measure)
        s.latest = s.present = mean
        for lag in range(MONTH):
            s.past_size[lag] = mean


@step
def keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[DAY_MEAN, row, t], tape[WEEK_MEAN, row, t] = s.latest, s.week
    tape[MONTH_MEAN, row, t], tape[SLOPE, row, t] = s.month, 1.0 if s.level > s.floor else 0.0


@step
def news_back(c: Record, g: Record, s: Record, work: Workspace, day: Day) -> tuple[float, float]:
    return 0.0, 0.0


@step
def variance_back(
    c: Record, g: Record, s: Record, work: Workspace, day: Day, log_h_bar: float
) -> float:
    row, t = day.row, day.t
    g.scale += log_h_bar / c.scale
    bar = log_h_bar * work.tape[SLOPE, row, t]
    if not c.logarithmic:
        bar *= c.scale / work.variance[row, t]
    g.day += bar * work.tape[DAY_MEAN, row, t]
    g.week += bar * work.tape[WEEK_MEAN, row, t]
    g.month += bar * work.tape[MONTH_MEAN, row, t]
    return bar
