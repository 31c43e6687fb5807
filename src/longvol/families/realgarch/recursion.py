"""RealGARCH's steps and their adjoints.

`level` is ln h, `latest` is ln x, and `shock` and `curve` are z and z^2 - 1. The gammas are in
`alpha`.
"""

import math

from longvol.arrays import Floats, Record, Records
from longvol.kernels.compiler import loop, step
from longvol.kernels.elementary import clip, exp
from longvol.kernels.filters import Day, Steps
from longvol.kernels.lags import later_lags, later_lags_back
from longvol.kernels.records import Workspace, coefficient_record, state_record

COEFFICIENTS, STATE = coefficient_record("xi tau1 tau2"), state_record("latest shock curve scale")
LEVEL, SCALE = 1, 2


@step
def _variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    level = c.omega + offset + c.alpha[0] * s.latest + c.beta[0] * s.level
    if general and c.lags > 1:
        level += later_lags(c, s, s.latest, s.level)
    s.level, s.scale = level, exp(-0.5 * clip(level, 600.0))
    return 1.0 / (s.scale * s.scale)


@step
def _observe(c: Record, s: Record, ring: Floats, resid: float, general: bool) -> None:
    s.shock = clip(resid * s.scale, c.news_limit)
    s.curve = s.shock * s.shock - 1.0


@step
def _expect(c: Record, s: Record, ring: Floats, square: float, downside: float) -> None:
    s.shock = s.curve = 0.0
    s.latest = _emit(c, s, 0.0)


@step
def _emit(c: Record, s: Record, noise: float) -> float:
    return _fitted(c, s.level, s.shock, s.curve) + c.sigma_x * noise


@step
def _fitted(c: Record, level: float, shock: float, curve: float) -> float:
    return c.xi + c.phi * level + c.tau1 * shock + c.tau2 * curve


@step
def _absorb(c: Record, s: Record, log_measure: float) -> float:
    if math.isnan(log_measure):
        s.latest = _emit(c, s, 0.0)
        return 0.0
    s.latest = log_measure
    return log_measure - _emit(c, s, 0.0)


STEPS = Steps(_variance, _observe, _expect, _absorb, _emit)


@loop
def start(coefficients: Records, states: Records, rings: Floats) -> None:
    for row in range(len(states)):
        c, s = coefficients[row], states[row]
        s.level = math.log(c.startup)
        s.latest = c.mean_log_measure if c.mean_measure else _emit(c, s, 0.0)
        for i in range(c.lags):
            s.past_size[i], s.past_level[i] = s.latest, s.level


@step
def keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[LEVEL, row, t], tape[SCALE, row, t] = s.level, s.scale


@step
def news_back(c: Record, g: Record, s: Record, work: Workspace, day: Day) -> tuple[float, float]:
    row, t = day.row, day.t
    level, scale = work.tape[LEVEL, row, t], work.tape[SCALE, row, t]
    z = work.resid[row, t] * scale
    shock = clip(z, c.news_limit)
    curve = 0.0 if day.zero else shock * shock - 1.0
    missing = math.isnan(work.log_measure[t])
    latest = _fitted(c, level, shock, curve) if missing else work.log_measure[t]
    latest_bar, level_bar = _lags_back(c, g, s, s.level, latest, level, day.general)
    fitted_bar = latest_bar if missing else -work.surprise_bar[row, t]
    g.xi += fitted_bar
    g.phi += fitted_bar * level
    g.tau1 += fitted_bar * shock
    g.tau2 += fitted_bar * curve
    z_bar = fitted_bar * (c.tau1 + 2.0 * c.tau2 * z) if shock == z and not day.zero else 0.0
    return z_bar * scale, level_bar + c.phi * fitted_bar - 0.5 * z * z_bar


@step
def variance_back(
    c: Record, g: Record, s: Record, work: Workspace, day: Day, log_h_bar: float
) -> float:
    s.level = log_h_bar
    return log_h_bar


@step
def start_back(work: Workspace) -> None:
    for row in range(len(work.states)):
        c, g, s = work.coefficients[row], work.gradients[row], work.states[row]
        for lag in range(max(c.lags, 1)):
            bar = 0.0 if lag else s.level
            _, level_bar = _lags_back(c, g, s, bar, c.mean_log_measure, math.log(c.startup), True)
            g.startup += level_bar / c.startup


@step
def _lags_back(
    c: Record, g: Record, s: Record, bar: float, latest: float, level: float, general: bool
) -> tuple[float, float]:
    """The adjoints of a day's ln x and ln h, given that of the next day's ln h."""
    g.alpha[0] += bar * latest
    g.beta[0] += bar * level
    latest_bar = level_bar = 0.0
    if general and c.lags > 1:
        latest_bar, level_bar = later_lags_back(c, g, s, bar, latest, level)
    return latest_bar + c.alpha[0] * bar, level_bar + c.beta[0] * bar
