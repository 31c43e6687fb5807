"""MF2-GARCH's steps and their adjoints.

The state holds tomorrow's s and l, as `short` and `level`. The ring holds the last m values of V,
and `total` their sum. lambda0 is in `omega`.
"""

import math

from longvol.arrays import Floats, Record, Records
from longvol.kernels.compiler import loop, step
from longvol.kernels.filters import Day, Steps
from longvol.kernels.records import Workspace, coefficient_record, state_record

COEFFICIENTS, STATE = coefficient_record("gamma lambda1 lambda2"), state_record("short total")
SHORT, LONG = 1, 2


@step
def _variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    return s.short * s.level


@step
def _update(c: Record, s: Record, ring: Floats, square: float, below: float) -> None:
    alpha, beta = c.alpha[0], c.beta[0]
    _push(s, ring, square / s.short)
    news = (alpha + c.gamma * below) * square / s.level
    s.short = (1.0 - alpha - 0.5 * c.gamma - beta) + news + beta * s.short
    s.level = c.omega + c.lambda1 / len(ring) * s.total + c.lambda2 * s.level


@step
def _observe(c: Record, s: Record, ring: Floats, resid: float, general: bool) -> None:
    _update(c, s, ring, resid * resid, 0.5 - math.copysign(0.5, resid))


STEPS = Steps(_variance, _observe, _update)


@step
def _push(s: Record, ring: Floats, value: float) -> None:
    s.total += value - ring[s.ring_position]
    ring[s.ring_position] = value
    s.ring_position = s.ring_position + 1 if s.ring_position + 1 < len(ring) else 0


@loop
def start(coefficients: Records, states: Records, rings: Floats) -> None:
    for row in range(len(states)):
        s, usual = states[row], coefficients[row].startup
        s.short, s.level = 1.0, usual
        for _ in range(rings.shape[1]):
            _push(s, rings[row], usual)


@step
def keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[SHORT, row, t], tape[LONG, row, t] = s.short, s.level


@step
def news_back(c: Record, g: Record, s: Record, work: Workspace, day: Day) -> tuple[float, float]:
    """`total` sums the adjoints of the next m values of l, each of which holds today's V."""
    row, t = day.row, day.t
    e, short, long = work.resid[row, t], work.tape[SHORT, row, t], work.tape[LONG, row, t]
    square = short * long if day.zero else e * e
    below = c.downside if day.zero else 0.5 - math.copysign(0.5, e)
    load, relative, mean_bar = c.alpha[0] + c.gamma * below, square / long, s.total / c.window
    g.alpha[0] += s.short * (relative - 1.0)
    g.gamma += s.short * (below * relative - 0.5)
    g.beta[0] += s.short * (short - 1.0)
    g.lambda1 += mean_bar * square / short
    g.lambda2 += s.level * long
    if day.zero:
        g.downside += s.short * c.gamma * relative
    through_short, through_long = s.short * load / long, c.lambda1 * mean_bar / short
    s.short = c.beta[0] * s.short - through_long * square / short
    s.level = c.lambda2 * s.level - through_short * relative
    square_bar = through_short + through_long
    return (0.0, square_bar * square) if day.zero else (2.0 * e * square_bar, 0.0)


@step
def variance_back(
    c: Record, g: Record, s: Record, work: Workspace, day: Day, log_h_bar: float
) -> float:
    s.short += log_h_bar / work.tape[SHORT, day.row, day.t]
    s.level += log_h_bar / work.tape[LONG, day.row, day.t]
    if day.t == 0:
        g.startup += s.level
        return 0.0
    _push(s, work.rings[day.row], s.level)
    if day.t < c.window:
        presample_bar = s.level * (c.window - day.t) / c.window
        g.startup += presample_bar * c.lambda1
        g.lambda1 += presample_bar * c.startup
    return s.level
