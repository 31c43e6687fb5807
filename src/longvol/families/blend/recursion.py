"""The blend's step, filter and backward pass: the level family's for F, with G and w beside it."""

from longvol.arrays import Floats, Ints, Record, Records
from longvol.families.level import recursion as level
from longvol.families.level.recursion import LEVEL, level_backward, level_forward, level_variance
from longvol.kernels.compiler import loop, step
from longvol.kernels.elementary import clip, exp
from longvol.kernels.records import Workspace

OWN_COEFFICIENTS = f"{level.OWN_COEFFICIENTS} a0 a1 a2 share steepness"
OWN_STATE = f"{level.OWN_STATE} short"
SHORT, WEIGHT = LEVEL + 1, LEVEL + 2


@step
def _weight(share: float, steepness: float, last_resid: float) -> float:
    """Logistic when share is one half, and constant when steepness is zero."""
    return 2.0 * share / (1.0 + exp(clip(steepness * last_resid, 600.0)))


@step
def _short(c: Record, last: float, last_square: float) -> float:
    return c.a0 + c.a2 * last_square + c.a1 * last


@step
def blend_variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    s.short = _short(c, s.short, s.size)
    long = level_variance(c, s, ring, offset, general)
    return s.short + _weight(c.share, c.steepness, s.resid) * (long - s.short)


@loop
def blend_start(coefficients: Records, states: Records, rings: Floats) -> None:
    level.level_start(coefficients, states, rings)
    for row in range(len(states)):
        states[row].short = coefficients[row].startup


@loop
def blend_forward(work: Workspace, labels: Ints | None) -> bool:
    """G and w need no variance, so they run first, in loops of their own."""
    for k in range(len(work.states)):
        c, s, e = work.coefficients[k], work.states[k], work.resid[k]
        share, steepness, later = c.share, c.steepness, work.tape[WEIGHT, k, 1:]
        work.tape[WEIGHT, k, 0] = _weight(share, steepness, s.resid)
        for t in range(len(later)):
            later[t] = _weight(share, steepness, e[t])
        short, square = s.short, s.size
        for t in range(len(e)):
            work.tape[SHORT, k, t] = short = _short(c, short, square)
            square = e[t] * e[t]
        s.short = short
    if not level_forward(work, labels):
        return False
    for k in range(len(work.states)):
        h, shorts, w = work.variance[k], work.tape[SHORT, k], work.tape[WEIGHT, k]
        for t in range(len(h)):
            h[t] = shorts[t] + w[t] * (h[t] - shorts[t])
    return True


@loop
def blend_backward(work: Workspace, labels: Ints | None) -> None:
    for k in range(len(work.states)):
        c, g, e = work.coefficients[k], work.gradients[k], work.resid[k]
        short_bar = a0_bar = a1_bar = a2_bar = share_bar = steepness_bar = 0.0
        for t in range(len(e) - 1, -1, -1):
            short, long = work.tape[SHORT, k, t], work.tape[LEVEL, k, t]
            w, h_bar = work.tape[WEIGHT, k, t], work.log_variance_bar[k, t] / work.variance[k, t]
            work.log_variance_bar[k, t] = h_bar * w * long
            a1_bar += short_bar * short
            a2_bar += short_bar * e[t] * e[t]
            short_bar = h_bar * (1.0 - w) + c.a1 * short_bar
            a0_bar += short_bar
            share_bar += h_bar * (long - short)
            if t > 0:
                exponent_bar = -h_bar * (long - short) * w * (1.0 - w)
                steepness_bar += exponent_bar * e[t - 1]
                e_bar = exponent_bar * c.steepness + 2.0 * c.a2 * e[t - 1] * short_bar
                work.resid_bar[k, t - 1] += e_bar
        g.a0, g.a1, g.a2 = a0_bar, a1_bar + short_bar * c.startup, a2_bar + short_bar * c.startup
        g.startup = short_bar * (c.a1 + c.a2)
        # A model frees one of the two, and each derivative holds with the other at rest.
        g.share, g.steepness = share_bar, steepness_bar
    level_backward(work, labels)
