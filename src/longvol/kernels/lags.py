"""Terms that families share: lags after the first, and feedback into the mean."""

import math

from longvol.arrays import Ints, Record
from longvol.kernels.compiler import step
from longvol.kernels.records import PREMIUM_FORMS

_VARIANCE = PREMIUM_FORMS.index("variance")
_VOLATILITY = PREMIUM_FORMS.index("volatility")


@step
def label_at(labels: Ints | None, t: int) -> int:
    """Filters get None for a plain model: no labels, powers, later lags or feedback.

    That compiles a version of each filter without those branches.
    """
    if labels is None:
        return 0
    return labels[t]


@step
def later_lags(c: Record, s: Record, size: float, level: float) -> float:
    """The terms of lag two and beyond. The arguments are the values at lag one."""
    s.past_size[0], s.past_level[0] = size, level
    total = 0.0
    for i in range(c.lags - 1, 0, -1):
        total += c.alpha[i] * s.past_size[i] + c.beta[i] * s.past_level[i]
        s.past_size[i], s.past_level[i] = s.past_size[i - 1], s.past_level[i - 1]
    return total


@step
def later_lags_back(
    c: Record, g: Record, s: Record, next_bar: float, size: float, level: float
) -> tuple[float, float]:
    """The adjoints of today's size and level, given that of tomorrow's level."""
    s.past_level[0] = next_bar
    size_bar = level_bar = 0.0
    for i in range(c.lags - 1, 0, -1):
        bar = s.past_level[i]
        g.alpha[i] += bar * size
        g.beta[i] += bar * level
        size_bar += bar * c.alpha[i]
        level_bar += bar * c.beta[i]
        s.past_level[i] = s.past_level[i - 1]
    return size_bar, level_bar


@step
def has_feedback(c: Record) -> bool:
    return (c.ma_order | c.premium_form) != 0


@step
def feedback(c: Record, s: Record, variance: float) -> float:
    """The part of the mean that depends on the recursion: MA terms and the risk premium."""
    s.past_resid[0] = s.resid
    total = c.premium * _risk(c, variance)[0]
    for i in range(c.ma_order - 1, -1, -1):
        total += c.ma[i] * s.past_resid[i]
        s.past_resid[i] = s.past_resid[max(i - 1, 0)]
    return total


@step
def feedback_back(
    c: Record, g: Record, s: Record, resid_bar: float, resid: float, variance: float, zero: bool
) -> tuple[float, float]:
    """The full adjoint of the residual, and what the premium adds to that of ln h."""
    for i in range(c.ma_order - 1, -1, -1):
        resid_bar -= c.ma[i] * s.past_resid[i]
        g.ma[i] -= s.past_resid[i] * resid
        s.past_resid[i] = s.past_resid[max(i - 1, 0)]
    s.past_resid[0] = resid_bar = 0.0 if zero else resid_bar
    risk, elasticity = _risk(c, variance)
    g.premium -= resid_bar * risk
    return resid_bar, -resid_bar * c.premium * elasticity


@step
def _risk(c: Record, variance: float) -> tuple[float, float]:
    """What the premium multiplies, and its derivative with respect to ln h."""
    if c.premium_form == 0:
        return 0.0, 0.0
    if c.premium_form == _VARIANCE:
        return variance, variance
    if c.premium_form == _VOLATILITY:
        return math.sqrt(variance), 0.5 * math.sqrt(variance)
    return math.log(variance), 1.0
