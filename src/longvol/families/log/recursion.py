"""The log family's step, filter and backward pass.

`level` is u = ln h - omega, `news` is y, and `shock` and `size` are z and |z| - E|z|.
The gammas are in `alpha`.
"""

import math

from longvol.arrays import Floats, Ints, Record, Records
from longvol.kernels.compiler import loop, recursion, step
from longvol.kernels.elementary import clip, exp
from longvol.kernels.fractional import advance
from longvol.kernels.lags import (
    feedback,
    feedback_back,
    has_feedback,
    label_at,
    later_lags,
    later_lags_back,
)
from longvol.kernels.records import FEEDBACK, Workspace, coefficient_record, state_record

COEFFICIENTS, STATE = coefficient_record("theta"), state_record("news size shock scale")
LEVEL, NEWS, SCALE = 1, 2, 3
# Beyond this |ln h|, the variance's square would overflow.
_RUNAWAY = 500.0


@step
def log_variance(c: Record, s: Record, ring: Floats, offset: float, general: bool = True) -> float:
    """Move on one day and give its variance, or zero if the filter has run away."""
    news = c.tau * s.fraction + c.theta * s.shock + c.alpha[0] * s.size
    level = c.beta[0] * s.level - c.phi * s.news
    if general and c.lags > 1:
        level += later_lags(c, s, s.size, s.level)
    level += news
    s.level, s.news = level, news
    log_h = c.omega + offset + level
    if not abs(log_h) < _RUNAWAY:
        return 0.0
    s.scale = scale = exp(-0.5 * log_h)
    if c.nodes:
        s.fraction, _ = advance(c, s, ring, news, False, general)
    return 1.0 / (scale * scale)


@step
def log_observe(c: Record, s: Record, resid: float, general: bool = True) -> None:
    shock = clip(resid * s.scale, c.news_limit)
    s.resid, s.shock, s.size = resid, shock, abs(shock) - c.center


@loop
def log_responses(c: Records, s: Records, rings: Floats, levels: Floats) -> None:
    """Fill each row with the path of u from that state, when no more news comes."""
    for row in range(len(s)):
        for t in range(levels.shape[1]):
            log_variance(c[0], s[row], rings[row], -c[0].omega)
            levels[row, t], s[row].shock, s[row].size = s[row].level, 0.0, 0.0


@recursion
def log_forward(work: Workspace, labels: Ints | None) -> bool:
    resid, tape = work.resid, work.tape
    # Rows are the inner loop, so that one regime's wait for exp is filled with another's work.
    for t in range(resid.shape[1]):
        for row in range(len(resid)):
            c, s = work.coefficients[row + label_at(labels, t)], work.states[row]
            h = log_variance(c, s, work.rings[row], work.offset[row, t], labels is not None)
            if h == 0.0:
                return False
            if labels is not None and has_feedback(c):
                tape[FEEDBACK, row, t] = feedback(c, s, h)
                resid[row, t] -= tape[FEEDBACK, row, t]
            log_observe(c, s, resid[row, t])
            work.variance[row, t] = h
            tape[LEVEL, row, t] = s.level
            tape[NEWS, row, t] = s.news
            tape[SCALE, row, t] = s.scale
    return True


@recursion
def log_backward(work: Workspace, labels: Ints | None) -> None:
    coefficients, gradients, tape = work.coefficients, work.gradients, work.tape
    resid, resid_bar, log_variance_bar = work.resid, work.resid_bar, work.log_variance_bar
    for row in range(len(resid)):
        s, ring = work.states[row], work.rings[row]
        level_bar = news_bar = 0.0
        tomorrow = row
        for t in range(resid.shape[1] - 1, -1, -1):
            # Today's values enter tomorrow's equation, with the coefficients of tomorrow's state.
            c, g = coefficients[tomorrow], gradients[tomorrow]
            e, scale = resid[row, t], tape[SCALE, row, t]
            level, news = tape[LEVEL, row, t], tape[NEWS, row, t]
            z = e * scale
            shock = clip(z, c.news_limit)
            size = abs(shock) - c.center
            g.theta += news_bar * shock
            g.alpha[0] += news_bar * size
            g.beta[0] += level_bar * level
            g.phi -= level_bar * news
            shock_bar, size_bar = c.theta * news_bar, c.alpha[0] * news_bar
            new_level_bar, new_news_bar = c.beta[0] * level_bar, -c.phi * level_bar
            if labels is not None and c.lags > 1:
                more_size, more_level = later_lags_back(c, g, s, level_bar, size, level)
                size_bar += more_size
                new_level_bar += more_level
            if c.nodes:
                echo, slope = advance(c, s, ring, news_bar, True, labels is not None)
                new_news_bar += c.tau * echo
                g.tau += news * echo
                g.d += c.tau * news * slope
            g.center -= size_bar
            z_bar = shock_bar + size_bar * math.copysign(1.0, z) if shock == z else 0.0
            e_bar = resid_bar[row, t] + z_bar * scale
            h_bar = log_variance_bar[row, t] - 0.5 * z * z_bar
            if labels is not None and has_feedback(c):
                e_bar, premium_bar = feedback_back(c, g, s, e_bar, e, work.variance[row, t])
                h_bar += premium_bar
            level_bar = new_level_bar + h_bar
            news_bar = new_news_bar + level_bar
            tomorrow = row + label_at(labels, t)
            gradients[tomorrow].omega += h_bar
            g.mu -= e_bar
            resid_bar[row, t], log_variance_bar[row, t] = e_bar, h_bar
