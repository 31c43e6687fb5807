"""Starting shapes for the dynamics that families share: (alpha, beta), or (phi, d, beta)."""

import math

import numpy as np

# A daily series, a jumpy one, a slow one, and ARCH.
SHORT_SHAPES = ((0.08, 0.9), (0.2, 0.4), (0.02, 0.975), (0.1, 0.0))


def short_shape(attempt: int, rng: np.random.Generator) -> tuple[float, float]:
    if attempt < len(SHORT_SHAPES):
        return SHORT_SHAPES[attempt]
    beta = _persistence(rng)
    return min(rng.uniform(0.3, 1) * (1 - beta), rng.uniform(0.05, 0.4)), beta


def random_memory(rng: np.random.Generator) -> tuple[float, float]:
    """d and beta. Half of the betas are near one, where rival optima crowd."""
    near_one = _persistence(rng)
    beta = near_one if rng.random() < 0.5 else rng.uniform(-0.9, 0.9)
    return rng.uniform(0.05, 0.95), beta


def random_amplitude(attempt: int, rng: np.random.Generator) -> float:
    """tau, first just off the bound at which the nested model already starts."""
    return rng.uniform(0.7, 1) if attempt else 0.97


def _persistence(rng: np.random.Generator) -> float:
    """With a half-life of up to 100 days, evenly on a log scale."""
    return 1 - math.exp(rng.uniform(-5, 0))
