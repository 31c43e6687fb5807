"""CGARCH's steps and their adjoints. `level` is h, `trend` is q and `square` is e^2."""

from longvol.arrays import Floats, Record, Records
from longvol.kernels.compiler import loop, step
from longvol.kernels.filters import Day, Steps
from longvol.kernels.records import Workspace, coefficient_record, state_record

COEFFICIENTS, STATE = coefficient_record("rho"), state_record("trend square")
TREND = 1


@step
def _variance(c: Record, s: Record, ring: Floats, offset: float, general: bool) -> float:
    transitory = c.alpha[0] * (s.square - s.trend) + c.beta[0] * (s.level - s.trend)
    s.trend = c.omega + offset + c.rho * s.trend + c.phi * (s.square - s.level)
    s.level = s.trend + transitory
    return s.level


@step
def _observe(c: Record, s: Record, ring: Floats, resid: float, general: bool) -> None:
    s.square = resid * resid


@step
def _expect(c: Record, s: Record, ring: Floats, square: float, downside: float) -> None:
    s.square = square


STEPS = Steps(_variance, _observe, _expect)


@loop
def component_start(coefficients: Records, states: Records, rings: Floats) -> None:
    for row in range(len(states)):
        s = states[row]
        s.level = s.trend = s.square = coefficients[row].startup


@step
def keep(s: Record, tape: Floats, row: int, t: int) -> None:
    tape[TREND, row, t] = s.trend


@step
def news_back(c: Record, g: Record, s: Record, work: Workspace, day: Day) -> tuple[float, float]:
    if day.zero:
        return 0.0, work.variance[day.row, day.t] * s.square
    return 2.0 * work.resid[day.row, day.t] * s.square, 0.0


@step
def variance_back(
    c: Record, g: Record, s: Record, work: Workspace, day: Day, log_h_bar: float
) -> float:
    row, t = day.row, day.t
    h = q = square = work.coefficients[row].startup
    if t > 0:
        h, q = work.variance[row, t - 1], work.tape[TREND, row, t - 1]
        square = h if day.general and work.zero[t - 1] else work.resid[row, t - 1] ** 2
    h_bar = s.level + log_h_bar / work.variance[row, t]
    q_bar = s.trend + h_bar
    g.alpha[0] += h_bar * (square - q)
    g.beta[0] += h_bar * (h - q)
    g.rho += q_bar * q
    g.phi += q_bar * (square - h)
    s.level = c.beta[0] * h_bar - c.phi * q_bar
    s.trend = c.rho * q_bar - (c.alpha[0] + c.beta[0]) * h_bar
    s.square = c.alpha[0] * h_bar + c.phi * q_bar
    if t == 0:
        work.gradients[row].startup += s.level + s.trend + s.square
    return q_bar
