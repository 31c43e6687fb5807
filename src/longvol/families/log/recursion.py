"""The log family's steps and backward pass.

`level` is u = ln h - omega, `news` is y, `shock` and `size` are z and |z| - E|z|, and `surprise` is
the measure's residual v. The gammas are in `alpha`.
"""

import math

from longvol.arrays import Floats, Ints, Record, Records
from longvol.kernels.compiler import loop, recursion, step
from longvol.kernels.compiler.lanes import where
from longvol.kernels.elementary import clip, exp2
from longvol.kernels.filters import Pass, Steps, as_pass
from longvol.kernels.fractional import advance
from longvol.kernels.lags import feedback_back, has_feedback, label_at, later_lags, later_lags_back
from longvol.kernels.records import Workspace, coefficient_record, state_record

COEFFICIENTS = coefficient_record("theta eta xi xi_sign xi_size")
STATE = state_record("news size shock scale surprise log_variance")
LEVEL, NEWS, SCALE = 1, 2, 3
# Beyond this |ln h|, the variance's square would overflow.
_RUNAWAY = 500.0
# 1 / sqrt(h) is 2 to the power of this times ln h.
_TO_POWER = -0.5 / math.log(2.0)


@step
def _move_on(
    c: Record, s: Record, ring: Floats, offset: float, general: bool, measured: bool
) -> float:
    """Move on one day and give its variance, or zero if the filter has run away."""
    # Each day waits for the last one's exp, so the terms stand in the order in which they arrive.
    carried = c.beta[0] * s.level - c.phi * s.news
    if general and c.lags > 1:
        carried += later_lags(c, s, s.size, s.level)
    news = c.tau * s.fraction + c.theta * s.shock + c.alpha[0] * s.size
    news = news + c.eta * s.surprise if measured else news
    s.level, s.news, known = carried + news, news, c.omega + offset + carried
    s.log_variance = log_h = known + news
    s.scale = scale = exp2(_TO_POWER * known + _TO_POWER * news)
    if c.nodes:
        s.fraction, _ = advance(c, s, ring, news, False, general)
    return where(abs(log_h) < _RUNAWAY, 1.0 / (scale * scale), 0.0)


@step
def _variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    return _move_on(c, s, ring, offset, general, False)


@step
def _realized_variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    return _move_on(c, s, ring, offset, general, True)


@step
def _observe(c: Record, s: Record, ring: Floats, resid: float, general: bool) -> None:
    shock = clip(resid * s.scale, c.news_limit)
    s.shock, s.size = shock, abs(shock) - c.center


@step
def _expect(c: Record, s: Record, ring: Floats, square: float, downside: float) -> None:
    s.shock = s.size = s.surprise = 0.0


@step
def _emit(c: Record, s: Record, noise: float) -> float:
    return _fitted(c, s) + c.sigma_x * noise


@step
def _fitted(c: Record, s: Record) -> float:
    return c.xi + s.log_variance + c.xi_sign * s.shock + c.xi_size * s.size


@step
def _absorb(c: Record, s: Record, log_measure: float) -> float:
    s.surprise = 0.0 if math.isnan(log_measure) else log_measure - _fitted(c, s)
    return s.surprise


STEPS = Steps(_variance, _observe, _expect)
REALIZED_STEPS = Steps(_realized_variance, _observe, _expect, _absorb, _emit)


@step
def keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[LEVEL, row, t], tape[NEWS, row, t], tape[SCALE, row, t] = s.level, s.news, s.scale


@loop
def log_responses(c: Records, s: Records, rings: Floats, levels: Floats) -> None:
    """Fill each row with the path of u from that state, when no more news comes."""
    for row in range(len(s)):
        for t in range(levels.shape[1]):
            _realized_variance(c[0], s[row], rings[row], -c[0].omega, True)
            levels[row, t] = s[row].level
            _expect(c[0], s[row], rings[row], 1.0, 0.5)


def backward_loop(measured: bool) -> Pass:
    """A loop of its own, since each day's news enters with the loads of the next day's state."""

    @recursion
    def backward(work: Workspace, labels: Ints | None) -> None:
        coefficients, gradients, tape = work.coefficients, work.gradients, work.tape
        resid, resid_bar, log_variance_bar = work.resid, work.resid_bar, work.log_variance_bar
        for row in range(len(resid)):
            s, ring = work.states[row], work.rings[row]
            level_bar = news_bar = 0.0
            tomorrow = row
            for t in range(resid.shape[1] - 1, -1, -1):
                c, g = coefficients[tomorrow], gradients[tomorrow]
                e, scale = resid[row, t], tape[SCALE, row, t]
                level, news = tape[LEVEL, row, t], tape[NEWS, row, t]
                z, zero = e * scale, labels is not None and work.zero[t]
                shock = clip(z, c.news_limit)
                size = 0.0 if zero else abs(shock) - c.center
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
                h_bar = log_variance_bar[row, t]
                if measured and not math.isnan(work.log_measure[t]):
                    surprise_bar = work.surprise_bar[row, t] + c.eta * news_bar
                    g.eta += news_bar * work.surprise[row, t]
                    g.xi -= surprise_bar
                    g.xi_sign -= surprise_bar * shock
                    g.xi_size -= surprise_bar * size
                    shock_bar -= c.xi_sign * surprise_bar
                    size_bar -= c.xi_size * surprise_bar
                    h_bar -= surprise_bar
                if zero:
                    shock_bar = size_bar = 0.0
                g.center -= size_bar
                z_bar = where(shock == z, shock_bar + size_bar * math.copysign(1.0, z), 0.0)
                e_bar = resid_bar[row, t] + z_bar * scale
                h_bar -= 0.5 * z * z_bar
                if labels is not None and has_feedback(c):
                    h = work.variance[row, t]
                    e_bar, premium_bar = feedback_back(c, g, s, e_bar, e, h, zero)
                    h_bar += premium_bar
                level_bar = new_level_bar + h_bar
                news_bar = new_news_bar + level_bar
                tomorrow = row + label_at(labels, t)
                gradients[tomorrow].omega += h_bar
                g.mu -= e_bar
                resid_bar[row, t], log_variance_bar[row, t] = e_bar, h_bar

    return as_pass(backward)
