"""Simulated paths of any model, for `simulate` and for forecasts, on the filters' own steps."""

import math

from longvol.arrays import Floats, Ints, Records
from longvol.kernels.blend import blend_weight
from longvol.kernels.compiler import loop
from longvol.kernels.lags import feedback, has_feedback
from longvol.kernels.level import level_observe, level_variance
from longvol.kernels.log import log_observe, log_variance
from longvol.kernels.records import LOG_FAMILY


@loop
def simulate_paths(
    coefficients: Records,
    origin: tuple[Records, Floats],
    scratch: tuple[Records, Floats, Floats, Floats],
    offset: Floats,
    mean_offset: Floats,
    variants: Ints,
    shocks: Floats,
    returns: Floats,
    mean: Floats,
    variance: Floats,
    general: bool | None,
) -> bool:
    """Run each row of `shocks` from the states and rings of `origin`. False if a path explodes.

    `variants` holds the active regime, or the state label of a two-stage model. `returns` starts
    with one column per AR lag, oldest first. `mean` and `variance` are the active regime's.
    A `general` of None compiles the shorter steps of a plain model.
    """
    states, rings, row_mean, row_variance = scratch
    rows, copies = len(states), len(mean_offset)
    logarithmic = coefficients[0].family == LOG_FAMILY
    lead = returns.shape[1] - shocks.shape[1]
    for path in range(shocks.shape[0]):
        for row in range(rows):
            states[row] = origin[0][row]
            for i in range(coefficients[row].truncation):
                rings[row, i] = origin[1][row, i]
        for t in range(shocks.shape[1]):
            active = variants[path, t] if copies > 1 else 0
            label = variants[path, t] - active
            for row in range(rows):
                c, s = coefficients[row + label], states[row]
                if logarithmic:
                    h = log_variance(c, s, rings[row], offset[row, t], general is not None)
                else:
                    h = level_variance(c, s, rings[row], offset[row, t], general is not None)
                if not 0.0 < h < 1e250:
                    return False
                centre = row_mean[row - copies] if row >= copies else c.mu + mean_offset[row, t]
                for i in range(c.ar_order if row < copies else 0):
                    centre += c.mean_terms[i] * returns[path, lead + t - 1 - i]
                if general is not None and has_feedback(c):
                    centre += feedback(c, s, h)
                row_mean[row], row_variance[row] = centre, h
            h = row_variance[active]
            if rows > copies:
                c = coefficients[active]
                weight = blend_weight(c.share, c.steepness, states[active].resid)
                h += weight * (row_variance[copies + active] - h)
            value = row_mean[active] + math.sqrt(h) * shocks[path, t]
            returns[path, lead + t], mean[path, t], variance[path, t] = value, row_mean[active], h
            for row in range(rows):
                c, s, resid = coefficients[row + label], states[row], value - row_mean[row]
                if logarithmic:
                    log_observe(c, s, resid)
                else:
                    level_observe(c, s, resid, general is not None)
    return True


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
