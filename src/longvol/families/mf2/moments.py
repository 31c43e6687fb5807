"""The mean of s l, ahead and in the long run.

With a = (alpha + gamma [z < 0]) z^2 + beta, the next s is its intercept plus a s, and V is l z^2.
So the means of s l and of s V over the window move linearly, given those of a and of a z^2.
"""

import math
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats, Record
from longvol.kernels.records import Horizon
from longvol.parts.distributions import Distribution

# Forecasts clip z here in its fourth moment, which Student t with nu <= 4 would not have.
_LIMIT = 10.0


class Loads(NamedTuple):
    intercept: float
    persistence: float
    """The mean of a."""
    with_square: float
    """The mean of a z^2."""


def loads(c: Record, shape: Distribution, fourth: tuple[float, float]) -> Loads:
    """`fourth` is the mean of z^4 over falls and over rises."""
    alpha, gamma, beta, zeros = c["alpha"][0], c["gamma"], c["beta"][0], c["zero_share"]
    persistence = alpha + gamma * shape.half_moments(2)[0] + beta
    pairs = zip((alpha + gamma, alpha), fourth, strict=True)
    with_square = beta + sum(load * moment for load, moment in pairs if load)
    mixed = zeros * persistence + (1 - zeros) * with_square
    return Loads(1 - alpha - gamma / 2 - beta, persistence, mixed)


def expected_variances(c: Record, shape: Distribution, ahead: Horizon) -> Floats:
    z, mass = shape.clipped(_LIMIT)
    falls, rises = (float(mass[side] @ z[side] ** 4) for side in (z < 0, z > 0))
    a = loads(c, shape, (falls, rises))
    state, window = ahead.states[:, 0], int(c["window"])
    oldest_first = (state["ring_position"][:, None] + np.arange(window)) % window
    v = np.take_along_axis(ahead.rings[:, 0], oldest_first, axis=1)
    short, long = state["short"], state["level"]
    product, short_v = short * long, short[:, None] * v
    found = np.empty((len(state), 1, ahead.offset.shape[1]))
    for day in range(found.shape[2]):
        found[:, 0, day] = product
        short = a.intercept + a.persistence * short
        short_v = a.intercept * v + a.persistence * short_v
        v[:, day % window] = long
        short_v[:, day % window] = a.intercept * long + a.with_square * product
        short_long = a.intercept * long + a.persistence * product
        product = c["omega"] * short + c["lambda1"] * short_v.mean(1) + c["lambda2"] * short_long
        long = c["omega"] + c["lambda1"] * v.mean(1) + c["lambda2"] * long
    return found


def long_run(c: Record, shape: Distribution) -> tuple[float, float]:
    """The largest persistence among the means of s, l and s l; and the last of them if finite."""
    a = loads(c, shape, shape.half_moments(4))
    powers = a.persistence ** np.arange(c["window"])
    through_v = c["lambda1"] * a.with_square * powers.mean() if c["lambda1"] else 0.0
    feedback = through_v + c["lambda2"] * a.persistence
    radius = float(max(feedback, a.persistence, c["lambda1"] + c["lambda2"]))
    if radius >= 1:
        return radius, math.inf
    long = c["omega"] / (1 - c["lambda1"] - c["lambda2"])
    carried = c["lambda1"] * powers.cumsum().mean() + c["lambda2"]
    total = a.intercept * (c["omega"] / (1 - a.persistence) + long * carried)
    return radius, float(total / (1 - feedback))
