"""First-order recursions in a free power, as the plain one between two vector loops.

A power costs several times the rest of a day's step. But (|e| - tilt e)^delta is the square of a
`ROOT`, on which the recursion for squares gives h^(delta/2). Both ends then vectorise.
"""

import math
from collections.abc import Callable
from typing import Any

from longvol.arrays import Ints
from longvol.families.level.recursion import LEVEL
from longvol.kernels.compiler import loop
from longvol.kernels.compiler.lanes import some, where
from longvol.kernels.compiler.program import Stage, bind
from longvol.kernels.elementary import clip, exp, log
from longvol.kernels.filters import Pass
from longvol.kernels.records import LEAST_VARIANCE, MOST_VARIANCE, Workspace

LOG_NEWS, ROOT, ROOT_BAR = LEVEL + 1, LEVEL + 2, LEVEL + 3
# For the logarithm of a zero residual, whose root is then set to zero.
_TINY, _LARGEST_LOG = 1e-300, 700.0


def in_powers(
    squares: Pass, before: Callable[[Workspace], Any], after: Callable[[Workspace], Any]
) -> Pass:
    """A general model's steps raise to the power themselves."""

    def stages(work: Workspace, labels: Ints | None) -> list[Stage]:
        if labels is not None:
            return squares(work, labels)
        on_roots = work._replace(resid=work.tape[ROOT], resid_bar=work.tape[ROOT_BAR])
        return [bind(before, work), *squares(on_roots, None), bind(after, work)]

    return stages


@loop
def take_roots(work: Workspace) -> None:
    for row in range(len(work.resid)):
        e, logs, roots = work.resid[row], work.tape[LOG_NEWS, row], work.tape[ROOT, row]
        tilt, half = work.coefficients[row].tilt, 0.5 * work.coefficients[row].delta
        for t in range(len(e)):
            logs[t] = log_news = log(abs(e[t]) - tilt * e[t] + _TINY)
            roots[t] = where(e[t] != 0.0, exp(clip(half * log_news, _LARGEST_LOG)), 0.0)


@loop
def raise_levels(work: Workspace) -> bool:
    fault = work.fault[0]
    for row in range(len(work.resid)):
        variance, inverse = work.variance[row], 2.0 / work.coefficients[row].delta
        for t in range(len(variance)):
            variance[t] = h = exp(clip(inverse * log(variance[t]), _LARGEST_LOG))
            fault += where((h <= LEAST_VARIANCE) | (h >= MOST_VARIANCE), math.nan, 0.0)
    work.fault[0] = fault
    return some(fault == 0.0)


@loop
def raise_levels_back(work: Workspace) -> None:
    for row in range(len(work.resid)):
        level, bar = work.tape[LEVEL, row], work.log_variance_bar[row]
        root_bar, delta, total = work.tape[ROOT_BAR, row], work.coefficients[row].delta, 0.0
        for t in range(len(bar)):
            bar[t] *= 2.0 / delta
            total += bar[t] * log(level[t])
            root_bar[t] = 0.0
        work.gradients[row].delta -= total / delta


@loop
def take_roots_back(work: Workspace) -> None:
    for row in range(len(work.resid)):
        e, e_bar, logs = work.resid[row], work.resid_bar[row], work.tape[LOG_NEWS, row]
        roots, root_bar = work.tape[ROOT, row], work.tape[ROOT_BAR, row]
        c, g = work.coefficients[row], work.gradients[row]
        delta, after_rise, after_fall = c.delta, -1.0 / (1.0 - c.tilt), 1.0 / (1.0 + c.tilt)
        by_delta = by_tilt = by_mu = 0.0
        for t in range(len(e)):
            half_bar = 0.5 * root_bar[t] * roots[t]
            by_delta += half_bar * logs[t]
            by_tilt += half_bar * where(e[t] < 0.0, after_fall, after_rise)
            e_bar[t] += where(e[t] != 0.0, delta * half_bar / e[t], 0.0)
            by_mu -= e_bar[t]
        g.delta += by_delta
        g.tilt += delta * by_tilt
        # The recursion took its roots for residuals about mu.
        g.mu = by_mu
