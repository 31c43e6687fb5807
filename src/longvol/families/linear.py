"""Expected future variances of recursions that are linear in their news, on their own steps."""

from collections.abc import Callable

import numpy as np

from longvol.arrays import Floats, Records
from longvol.families.interface import Horizon, Process
from longvol.kernels.compiler import loop, step


def linear_forecaster(
    next_variance: Callable[..., float], expect: Callable[..., None]
) -> Callable[[Process, Horizon], Floats]:
    """`expect(c, s, square, downside)` observes a residual with these E[e^2] and E[z^2; z < 0]."""

    @loop
    def run(
        coefficients: Records, ahead: Horizon, states: Records, rings: Floats,
        numbers: Floats, downside: Floats, scratch: Floats, variance: Floats,
    ) -> None:  # fmt: skip
        """`states` and `rings` hold the expected state of every regime, given each variant."""
        regimes = states.shape[1]
        for t in range(variance.shape[1]):
            if t > 0 and len(ahead.variants) > 1:
                _mix(ahead.came_from[t - 1], numbers, scratch)
                _mix(ahead.came_from[t - 1], rings, scratch)
            for v in range(len(ahead.variants)):
                active = ahead.variants[v] if regimes > 1 else 0
                label = ahead.variants[v] - active
                for row in range(regimes):
                    c, s = coefficients[row + label], states[v, row]
                    scratch[row] = next_variance(c, s, rings[v, row], ahead.offset[row, t], True)
                variance[v, t] = h = scratch[active]
                for row in range(regimes):
                    gap = ahead.means[active, t] - ahead.means[row, t]
                    expect(
                        coefficients[row + label], states[v, row], h + gap * gap, downside[active]
                    )

    def expected_variances(process: Process, ahead: Horizon) -> Floats:
        count, regimes = len(ahead.variants), len(ahead.states)
        numbers = np.tile(ahead.states.view(np.float64), (count, 1))
        variances = np.empty((count, ahead.offset.shape[1]))
        run(
            process.records,
            ahead,
            numbers.view(ahead.states.dtype),
            np.tile(ahead.rings, (count, 1, 1)),
            # A state starts with a counter, which must not be averaged.
            numbers.reshape(count, regimes, -1)[:, :, 1:],
            np.array([each.half_moments(2)[0] for each in process.distributions]),
            np.empty(max(count, regimes)),
            variances,
        )
        return variances

    return expected_variances


@step
def _mix(weights: Floats, values: Floats, scratch: Floats) -> None:
    for row in range(values.shape[1]):
        for i in range(values.shape[2]):
            for v in range(len(weights)):
                scratch[v] = 0.0
                for u in range(len(weights)):
                    scratch[v] += weights[v, u] * values[u, row, i]
            for v in range(len(weights)):
                values[v, row, i] = scratch[v]
