"""A filter and its backward pass around a family's steps, with labels and feedback seen to."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from longvol.arrays import Floats, Ints, Record
from longvol.kernels.compiler import recursion, step
from longvol.kernels.compiler.lanes import some, where
from longvol.kernels.compiler.program import Stage, bind
from longvol.kernels.lags import feedback, feedback_back, has_feedback, label_at
from longvol.kernels.records import FEEDBACK, LEAST_VARIANCE, MOST_VARIANCE, Workspace


@step
def _no_measure(c: Record, s: Record, value: float) -> float:
    return 0.0


@step
def _nothing(work: Workspace) -> None:
    pass


class Steps(NamedTuple):
    """A family's equations for one day. c holds the coefficients and s the state."""

    variance: Callable[[Record, Record, Floats, float, bool], float]
    """(c, s, ring, offset, general) moves on a day and gives its variance."""
    observe: Callable[[Record, Record, Floats, float, bool], None]
    """(c, s, ring, resid, general) takes in the day's residual."""
    expect: Callable[[Record, Record, Floats, float, float], None]
    """(c, s, ring, square, downside) takes in the mean news, given E[e^2] and falls' share."""
    absorb: Callable[[Record, Record, float], float] = _no_measure
    """(c, s, ln x) then takes in the measure, which is NaN if there is none; gives its residual."""
    emit: Callable[[Record, Record, float], float] = _no_measure
    """(c, s, noise) gives the ln x that this standard normal noise makes."""

    @property
    def measured(self) -> bool:
        return self.absorb is not _no_measure


class Day(NamedTuple):
    row: int
    t: int
    general: bool
    zero: bool
    """Whether the return is one of the zeros that the model does not describe."""


Pass = Callable[[Workspace, Ints | None], list[Stage]]
"""The stages that go once over a workspace's days, given the labels of a general model."""


def as_pass(whole: Callable[[Workspace, Ints | None], Any]) -> Pass:
    return lambda work, labels: [bind(whole, work, labels)]


def filter_loop(steps: Steps, keep: Callable[..., None], *, interleaved: bool = False) -> Pass:
    """`keep(s, tape, row, t)` puts on the tape what the backward pass needs of day t's state.

    `interleaved` regimes fill each other's wait for a slow step; otherwise each runs in registers.
    """
    next_variance, observe, expect, absorb, _ = steps
    measured = steps.measured

    @step
    def run_day(work: Workspace, labels: Ints | None, row: int, t: int) -> bool:
        c, s, ring = work.coefficients[row + label_at(labels, t)], work.states[row], work.rings[row]
        h = next_variance(c, s, ring, work.offset[row, t], labels is not None)
        work.variance[row, t] = h
        keep(s, work.tape, row, t)
        if labels is not None and has_feedback(c):
            work.tape[FEEDBACK, row, t] = feedback(c, s, h)
            work.resid[row, t] -= work.tape[FEEDBACK, row, t]
        if labels is not None and work.zero[t]:
            work.resid[row, t] = s.resid = 0.0
            expect(c, s, ring, h, c.downside)
        else:
            s.resid = work.resid[row, t]
            observe(c, s, ring, s.resid, labels is not None)
        if measured:
            work.surprise[row, t] = absorb(c, s, work.log_measure[t])
        return (h > LEAST_VARIANCE) & (h < MOST_VARIANCE)

    @recursion
    def forward(work: Workspace, labels: Ints | None) -> bool:
        (regimes, nobs), sound = work.resid.shape, True
        for i in range(nobs if interleaved else regimes):
            for j in range(regimes if interleaved else nobs):
                sound &= run_day(work, labels, j if interleaved else i, i if interleaved else j)
        work.fault[0] = where(sound, 0.0, math.nan)
        return some(sound)

    return as_pass(forward)


def adjoint_loop(
    news_back: Callable[..., tuple[float, float]],
    variance_back: Callable[..., float],
    before: Callable[[Workspace], Any] = _nothing,
    after: Callable[[Workspace], Any] = _nothing,
) -> Pass:
    """Both steps take (c, g, s, work, day), with adjoints in the state. `news_back` gives those of
    e_t and ln h_t through later days. `variance_back` also takes the whole adjoint of ln h_t, and
    gives that of omega_t.
    """

    @recursion
    def backward(work: Workspace, labels: Ints | None) -> None:
        before(work)
        for row in range(len(work.resid)):
            s = work.states[row]
            for t in range(work.resid.shape[1] - 1, -1, -1):
                variant = row + label_at(labels, t)
                c, g = work.coefficients[variant], work.gradients[variant]
                day = Day(row, t, labels is not None, labels is not None and work.zero[t])
                e_bar, h_bar = news_back(c, g, s, work, day)
                e_bar += work.resid_bar[row, t]
                h_bar += work.log_variance_bar[row, t]
                if labels is not None and has_feedback(c):
                    e, h = work.resid[row, t], work.variance[row, t]
                    e_bar, premium_bar = feedback_back(c, g, s, e_bar, e, h, day.zero)
                    h_bar += premium_bar
                omega_bar = variance_back(c, g, s, work, day, h_bar)
                g.omega += omega_bar
                g.mu -= e_bar
                work.resid_bar[row, t], work.log_variance_bar[row, t] = e_bar, omega_bar
        after(work)

    return as_pass(backward)
