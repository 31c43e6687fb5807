"""The level family's step, filter and backward pass.

The recursion runs on `level` = h^(delta/2). Its inputs are `size` = |e|^delta; `news`, which is
size times `up` or `down`, by the sign of e; and `negative`, which is size on days when e < 0.
With long memory `alpha[0]` is phi - beta, the load of the first lag outside the fractional filter.
"""

import math

from longvol.arrays import Floats, Ints, Record, Records
from longvol.kernels.compiler import loop, recursion, step
from longvol.kernels.filters import filter_loop
from longvol.kernels.fractional import advance, align_for_drain, drain, fill
from longvol.kernels.lags import (
    feedback_back,
    has_feedback,
    label_at,
    later_lags,
    later_lags_back,
)
from longvol.kernels.records import Workspace

OWN_COEFFICIENTS, OWN_STATE = "tilt up down threshold", "news size negative"
LEVEL = 1


@step
def level_variance(
    c: Record, s: Record, ring: Floats, offset: float, general: bool = True
) -> float:
    """Move on one day and give its variance, which is not positive at bad parameters."""
    # Read before any branch, these two can stay in registers from one day to the next.
    previous, previous_fraction = s.level, s.fraction
    level = c.omega + offset + c.alpha[0] * s.news + c.threshold * s.negative
    if c.nodes:
        fraction, _ = advance(c, s, ring, s.news, False, general)
        level += c.tau * (fraction - c.phi * previous_fraction)
        s.fraction = fraction
    if general and c.lags > 1:
        level += later_lags(c, s, s.size, previous)
    s.level = level = level + c.beta[0] * previous
    if not general or c.delta == 2.0 or level <= 0.0:
        return level
    return math.exp(2.0 / c.delta * math.log(level))


@step
def level_observe(c: Record, s: Record, resid: float, general: bool = True) -> None:
    s.resid = resid
    s.size, s.news, s.negative = _inputs(c, resid, general)


@step
def level_expect(c: Record, s: Record, square: float, downside: float) -> None:
    """Observe the expected news of a residual with this mean square, when delta is 2."""
    s.resid, s.size, s.negative = 0.0, square, square * downside
    s.news = square * c.up + s.negative * (c.down - c.up)


@step
def _inputs(c: Record, resid: float, general: bool) -> tuple[float, float, float]:
    size = resid * resid
    if general and c.delta != 2.0:
        size = math.exp(c.delta * math.log(abs(resid)))
    # Arithmetic, because a branch on the sign of a return is mispredicted half the time.
    negative = size * (0.5 - math.copysign(0.5, resid))
    return size, size * c.up + negative * (c.down - c.up) if general else size, negative


@step
def _presample_inputs(c: Record) -> tuple[float, float, float]:
    size = c.startup ** (0.5 * c.delta)
    return size, 0.5 * (c.up + c.down) * size, 0.5 * size


@loop
def level_derive(coefficients: Records) -> None:
    """(|e| - tilt e)^delta is |e|^delta times `up` after a rise, and `down` after a fall."""
    for row in range(len(coefficients)):
        c = coefficients[row]
        c.up, c.down = (1.0 - c.tilt) ** c.delta, (1.0 + c.tilt) ** c.delta


@loop
def level_start(coefficients: Records, states: Records, rings: Floats) -> None:
    for row in range(len(states)):
        c, s = coefficients[row], states[row]
        s.size, s.news, s.negative = _presample_inputs(c)
        s.level = s.size
        for i in range(c.lags):
            s.past_size[i] = s.past_level[i] = s.size
        if c.nodes:
            s.fraction = fill(c, s, rings[row], s.news)


@step
def _keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[LEVEL, row, t] = s.level


level_forward = filter_loop(level_variance, level_observe, _keep)


@recursion
def level_backward(work: Workspace, labels: Ints | None) -> None:
    general, coefficients, gradients = labels is not None, work.coefficients, work.gradients
    resid, resid_bar, log_variance_bar = work.resid, work.resid_bar, work.log_variance_bar
    for row in range(len(resid)):
        s, ring = work.states[row], work.rings[row]
        bar = 0.0
        align_for_drain(s, resid.shape[1] + 1)
        for t in range(resid.shape[1] - 1, -1, -1):
            c, g = coefficients[row + label_at(labels, t)], gradients[row + label_at(labels, t)]
            power = general and c.delta != 2.0
            e, level = resid[row, t], work.tape[LEVEL, row, t]
            size, _, negative = inputs = _inputs(c, e, general)
            news_bar, size_bar, level_bar = _step_back(c, g, s, ring, bar, inputs, level, general)
            below = 0.5 - math.copysign(0.5, e)
            if general:
                g.up += news_bar * (size - negative)
                g.down += news_bar * negative
                news_bar *= c.up + below * (c.down - c.up)
            size_bar += news_bar + below * c.threshold * bar
            e_bar, h_bar = resid_bar[row, t], log_variance_bar[row, t]
            if not power:
                e_bar += 2.0 * e * size_bar
            elif e != 0.0:
                e_bar += c.delta * size / e * size_bar
                g.delta += size_bar * size * math.log(abs(e))
            if labels is not None and has_feedback(c):
                e_bar, premium_bar = feedback_back(c, g, s, e_bar, e, work.variance[row, t])
                h_bar += premium_bar
            if power:
                h_bar *= 2.0 / c.delta
                g.delta -= h_bar / c.delta * math.log(level)
            bar = level_bar + h_bar / level
            g.omega += bar
            g.mu -= e_bar
            resid_bar[row, t], log_variance_bar[row, t] = e_bar, bar
        s.level = bar
    _start_back(coefficients, gradients, work.states, work.rings)


@step
def _step_back(
    c: Record,
    g: Record,
    s: Record,
    ring: Floats,
    bar: float,
    inputs: tuple[float, float, float],
    level: float,
    general: bool,
) -> tuple[float, float, float]:
    """The adjoints of a day's news, size and level, given that of the next day's level."""
    size, news, negative = inputs
    g.alpha[0] += bar * news
    g.threshold += bar * negative
    g.beta[0] += bar * level
    news_bar, size_bar, level_bar = c.alpha[0] * bar, 0.0, 0.0
    if c.nodes:
        echo, slope = advance(c, s, ring, bar, True, general)
        news_bar += _fraction_back(c, g, news, echo, slope, s.fraction, s.fraction_slope)
        s.fraction, s.fraction_slope = echo, slope
    if general and c.lags > 1:
        size_bar, level_bar = later_lags_back(c, g, s, bar, size, level)
    return news_bar, size_bar, level_bar + c.beta[0] * bar


@step
def _fraction_back(
    c: Record, g: Record, news: float, echo: float, slope: float, later: float, later_slope: float
) -> float:
    """The adjoint of news through tau (1 - phi L) F, from the filtered adjoints of the level."""
    g.tau += news * (echo - c.phi * later)
    g.phi -= c.tau * news * later
    g.d += c.tau * news * (slope - c.phi * later_slope)
    return c.tau * (echo - c.phi * later)


@loop
def _start_back(coefficients: Records, gradients: Records, states: Records, rings: Floats) -> None:
    """From the first level's adjoint, through the pre-sample, to the start-up and the tilt."""
    for row in range(len(states)):
        c, g, s, ring = coefficients[row], gradients[row], states[row], rings[row]
        size, news, _ = inputs = _presample_inputs(c)
        news_bar, size_bar, level_bar = _step_back(c, g, s, ring, s.level, inputs, size, True)
        size_bar += level_bar + 0.5 * c.threshold * s.level
        for _ in range(1, c.lags):
            more_size, more_level = later_lags_back(c, g, s, 0.0, size, size)
            size_bar += more_size + more_level
        if c.nodes:
            total, slopes, last, last_slope = drain(c, s, ring)
            later, later_slope = s.fraction + total, s.fraction_slope + slopes
            total, slopes = total + last, slopes + last_slope
            news_bar += _fraction_back(c, g, news, total, slopes, later, later_slope)
        g.up += 0.5 * news_bar * size
        g.down += 0.5 * news_bar * size
        size_bar += 0.5 * (c.up + c.down) * news_bar
        if c.startup > 0.0:
            g.startup += size_bar * 0.5 * c.delta * size / c.startup
            g.delta += size_bar * 0.5 * size * math.log(c.startup)
    for row in range(len(coefficients)):
        c, g = coefficients[row], gradients[row]
        up_bar, down_bar = g.up * c.up, g.down * c.down
        g.tilt += c.delta * (down_bar / (1.0 + c.tilt) - up_bar / (1.0 - c.tilt))
        g.delta += down_bar * math.log(1.0 + c.tilt) + up_bar * math.log(1.0 - c.tilt)
