"""Real coordinates mapped, one after another, into intervals that earlier parameters bound.

A coordinate's normal distribution function is how far along its interval the parameter lies.
Rule r asks that constant + weights . theta + theta[i] * theta[j] is not negative, where (i, j) is
its pair, if it has one. It bounds its owner, which is the last of its parameters to be placed.
"""

import math

from longvol.arrays import Floats, Ints
from longvol.kernels.compiler import kernel, step

# The order of placing, each parameter's own two bounds, then owners, constants, weights and pairs.
Bounds = tuple[Ints, Floats, Floats, Ints, Floats, Floats, Ints]

_ROOT_HALF = math.sqrt(0.5)
_PEAK = 1 / math.sqrt(2 * math.pi)


@step
def _interval(bounds: Bounds, theta: Floats, k: int) -> tuple[float, float, int, int]:
    """The ends of parameter k's interval, and the rule that sets each, or -1."""
    _, lower, upper, owners, constants, weights, pairs = bounds
    low, high, low_rule, high_rule = lower[k], upper[k], -1, -1
    for r in range(len(owners)):
        if owners[r] == k:
            rest = constants[r]
            for i in range(len(theta)):
                if i != k:
                    rest += weights[r, i] * theta[i]
            if pairs[r, 0] >= 0:
                rest += theta[pairs[r, 0]] * theta[pairs[r, 1]]
            end = -rest / weights[r, k]
            if weights[r, k] > 0.0 and end > low:
                low, low_rule = end, r
            elif weights[r, k] < 0.0 and end < high:
                high, high_rule = end, r
    return low, high, low_rule, high_rule


@kernel
def place(bounds: Bounds, x: Floats, theta: Floats) -> float:
    """Fill the free parameters; give the log Jacobian, or minus infinity if there is no room."""
    log_jacobian = 0.0
    for n, k in enumerate(bounds[0]):
        low, high, _, _ = _interval(bounds, theta, k)
        gap = (high - low) * 0.5 * math.erfc(abs(x[n]) * _ROOT_HALF)
        theta[k] = low + gap if x[n] < 0.0 else high - gap
        if not low < theta[k] < high:
            return -math.inf
        log_jacobian += math.log((high - low) * _PEAK) - 0.5 * x[n] ** 2
    return log_jacobian


@kernel
def place_back(bounds: Bounds, x: Floats, theta: Floats, theta_bar: Floats, x_bar: Floats) -> None:
    """The gradient by x of the log Jacobian plus a function whose gradient is `theta_bar`."""
    order, _, _, _, _, weights, pairs = bounds
    for n in range(len(order) - 1, -1, -1):
        k = order[n]
        low, high, low_rule, high_rule = _interval(bounds, theta, k)
        width, bar = high - low, theta_bar[k]
        below, above = (theta[k] - low) / width, (high - theta[k]) / width
        x_bar[n] = bar * width * _PEAK * math.exp(-0.5 * x[n] ** 2) - x[n]
        for r, end_bar in (
            (low_rule, bar * above - 1 / width),
            (high_rule, bar * below + 1 / width),
        ):
            if r >= 0:
                rest_bar = -end_bar / weights[r, k]
                for i in range(len(theta)):
                    theta_bar[i] += rest_bar * weights[r, i]
                if pairs[r, 0] >= 0:
                    theta_bar[pairs[r, 0]] += rest_bar * theta[pairs[r, 1]]
                    theta_bar[pairs[r, 1]] += rest_bar * theta[pairs[r, 0]]


@kernel
def locate(bounds: Bounds, theta: Floats, margin: float, shares: Floats) -> None:
    """How far along its interval each parameter lies, once moved to keep a margin from the ends."""
    for n, k in enumerate(bounds[0]):
        low, high, _, _ = _interval(bounds, theta, k)
        share = (theta[k] - low) / (high - low) if high > low else -1.0
        if not margin <= share <= 1.0 - margin:
            share = min(max(share, margin), 1.0 - margin)
            theta[k] = low + share * (high - low)
        shares[n] = share
