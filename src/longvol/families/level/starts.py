"""Starting values of the level family, at a level near the sample's."""

import math

import numpy as np

from longvol.families.interface import Setting, Values, Variance
from longvol.families.shapes import SHORT_SHAPES, random_memory, short_shape
from longvol.kernels.fractional import PRESAMPLE

# (phi, d, beta): the usual optimum, a second slow component, near-integration, and swings.
_LONG_SHAPES = ((0.2, 0.45, 0.55), (0.95, 0.25, 0.92), (0.05, 0.9, 0.88), (-0.5, 0.2, -0.4))


def usual_shape(variance: Variance) -> tuple[float, ...]:
    return _LONG_SHAPES[0] if variance.has("long memory") else SHORT_SHAPES[0]


def other_shape(variance: Variance, attempt: int, rng: np.random.Generator) -> tuple[float, ...]:
    if not variance.has("long memory"):
        return short_shape(attempt, rng)
    if attempt < len(_LONG_SHAPES):
        return _LONG_SHAPES[attempt]
    d, beta = random_memory(rng)
    # The first weight, phi - beta + d, is small and positive.
    return min(max(beta - d + rng.uniform(0.02, 0.25), -0.9), 0.99), d, beta


def dynamics(variance: Variance, setting: Setting, shape: tuple[float, ...]) -> Values:
    level = setting.scale ** variance.power(setting.base)
    if not variance.has("long memory"):
        alpha, beta = shape[0] if variance.p else 0.0, shape[1] if variance.q else 0.0
        return {"omega": level * (1 - alpha - beta), "alpha": alpha, "beta": beta}
    phi, d, beta = shape
    if 0.8 < (held := setting.fixed.get("phi", 0.0)) < 1:
        # The weights stay positive beside such a phi only with a beta just below it.
        phi, d, beta = held, d / 2, max(1 - (1 - held) * (2 + 8 * d), 0)
    # Omega makes up part of the weight that lies beyond the pre-sample.
    beyond = (1 - phi) * PRESAMPLE**-d / math.gamma(1 - d)
    omega = level * (0.3 * beyond + 0.005 * (1 - beta))
    return {"omega": omega, "phi": phi, "d": d, "beta": beta, "tau": 1.0}
