"""Simulated paths of any model, for `simulate` and for forecasts, on its family's own steps."""

import math
from collections.abc import Callable
from typing import NamedTuple

from longvol.arrays import Floats, Ints, Records
from longvol.kernels.compiler import loop
from longvol.kernels.filters import Steps
from longvol.kernels.lags import feedback, has_feedback
from longvol.kernels.records import MOST_VARIANCE


class Paths(NamedTuple):
    """Each array has a row per path; `mean` and `variance` are the active regime's."""

    returns: Floats
    mean: Floats
    variance: Floats
    log_measure: Floats
    """Empty unless the model has a measure. It goes into the loop as standard normal noise."""


def path_simulator(steps: Steps) -> Callable[..., bool]:
    """The simulation loop around one family's steps."""
    next_variance, observe, expect, absorb, emit = steps
    measured = steps.measured

    @loop
    def simulate(
        coefficients: Records,
        origin: tuple[Records, Floats],
        scratch: tuple[Records, Floats, Floats, Floats],
        offset: Floats,
        mean_offset: Floats,
        variants: Ints,
        shocks: Floats,
        out: Paths,
        general: bool | None,
    ) -> bool:
        """Run each row of `shocks` from the states and rings of `origin`. False if one explodes.

        `variants` holds the active regime, or the state of a two-stage model. The returns start
        with one column per AR lag, oldest first. A `general` of None compiles the shorter steps.
        Otherwise a NaN shock stands for a zero return, on whose day there is no measure.
        """
        states, rings, means, variances = scratch
        lead = out.returns.shape[1] - shocks.shape[1]
        for path in range(shocks.shape[0]):
            for row in range(len(states)):
                states[row] = origin[0][row]
                for i in range(rings.shape[1]):
                    rings[row, i] = origin[1][row, i]
            for t in range(shocks.shape[1]):
                active = variants[path, t] if len(states) > 1 else 0
                label, value = variants[path, t] - active, 0.0
                zero = general is not None and math.isnan(shocks[path, t])
                for row in range(len(states)):
                    c, s = coefficients[row + label], states[row]
                    h = next_variance(c, s, rings[row], offset[row, t], general is not None)
                    if not 0.0 < h < MOST_VARIANCE:
                        return False
                    mean = c.mu + mean_offset[row, t]
                    for i in range(c.ar_order):
                        mean += c.mean_terms[i] * out.returns[path, lead + t - 1 - i]
                    if general is not None and has_feedback(c):
                        mean += feedback(c, s, h)
                    means[row], variances[row] = mean, h
                    if row == active:
                        value = 0.0 if zero else mean + math.sqrt(h) * shocks[path, t]
                        out.returns[path, lead + t] = value
                        out.mean[path, t], out.variance[path, t] = mean, h
                for row in range(len(states)):
                    c, s = coefficients[row + label], states[row]
                    s.resid = 0.0 if zero else value - means[row]
                    if zero:
                        expect(c, s, rings[row], variances[row], c.downside)
                    else:
                        observe(c, s, rings[row], s.resid, general is not None)
                if measured:
                    c, noise = coefficients[active + label], out.log_measure[path, t]
                    out.log_measure[path, t] = math.nan if zero else emit(c, states[active], noise)
                    for row in range(len(states)):
                        absorb(coefficients[row + label], states[row], out.log_measure[path, t])
        return True

    return simulate


@loop
def linear_paths(expected: Floats, responses: Floats, shocks: Floats, surprises: Floats) -> None:
    """Turn shocks into residuals, where each variance is linear in the earlier e^2 - h.

    The arrays have a row for each day, so the paths run side by side in vector instructions.
    """
    for t in range(len(shocks)):
        z, own = shocks[t], surprises[t]
        for path in range(len(z)):
            own[path] = expected[t]
        for day in range(t):
            response, earlier = responses[t - day], surprises[day]
            for path in range(len(z)):
                own[path] += response * earlier[path]
        for path in range(len(z)):
            h = own[path] if own[path] > 0.0 else 0.0
            own[path] = h * (z[path] * z[path] - 1.0)
            z[path] *= math.sqrt(h)
