"""The blend's steps and their adjoints: the level family's for F, with G and w beside them."""

from longvol.arrays import Floats, Record, Records
from longvol.families.level import recursion as level
from longvol.families.level.recursion import LEVEL, level_start, level_variance, size_back
from longvol.kernels.compiler import loop, step
from longvol.kernels.elementary import clip, exp
from longvol.kernels.filters import Day
from longvol.kernels.records import Workspace, coefficient_record, state_record

COEFFICIENTS = coefficient_record(f"{level.OWN_COEFFICIENTS} a0 a1 a2 share steepness")
STATE = state_record(f"{level.OWN_STATE} short weight")
SHORT, WEIGHT = LEVEL + 1, LEVEL + 2


@step
def blend_variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    s.short = c.a0 + c.a1 * s.short + c.a2 * s.size
    long = level_variance(c, s, ring, offset, general)
    # Logistic when share is one half, and constant when steepness is zero.
    s.weight = 2.0 * c.share / (1.0 + exp(clip(c.steepness * s.resid, 600.0)))
    return s.short + s.weight * (long - s.short)


STEPS = level.STEPS._replace(variance=blend_variance)


@loop
def blend_start(coefficients: Records, states: Records, rings: Floats) -> None:
    level_start(coefficients, states, rings)
    for row in range(len(states)):
        states[row].short = coefficients[row].startup


@step
def keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[LEVEL, row, t], tape[SHORT, row, t], tape[WEIGHT, row, t] = s.level, s.short, s.weight


@step
def news_back(c: Record, g: Record, s: Record, work: Workspace, day: Day) -> tuple[float, float]:
    """`weight` holds the adjoint of the exponent in tomorrow's weight."""
    e, at = work.resid[day.row, day.t], (day.row, day.t)
    g.a1 += s.short * work.tape[SHORT, day.row, day.t]
    g.a2 += s.short * (work.variance[at] if day.zero else e * e)
    g.steepness += s.weight * e
    e_bar, h_bar = size_back(c, g, s, work, day, c.a2 * s.short)
    return e_bar + (0.0 if day.zero else s.weight * c.steepness), h_bar


@step
def variance_back(
    c: Record, g: Record, s: Record, work: Workspace, day: Day, log_h_bar: float
) -> float:
    row, t = day.row, day.t
    gap, w = work.tape[LEVEL, row, t] - work.tape[SHORT, row, t], work.tape[WEIGHT, row, t]
    h_bar = log_h_bar / work.variance[row, t]
    s.short, s.level = h_bar * (1.0 - w) + c.a1 * s.short, s.size + h_bar * w
    # A model frees share or steepness, and each derivative holds with the other at rest.
    g.share += h_bar * gap
    s.weight = -h_bar * gap * w * (1.0 - w)
    g.a0 += s.short
    if t == 0:
        g.a1 += s.short * c.startup
        g.a2 += s.short * c.startup
        g.startup += s.short * (c.a1 + c.a2)
    return s.level
