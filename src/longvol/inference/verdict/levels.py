"""Evidence of shifts: a hidden level under short memory, and the best segmentations."""

import math
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.inference.verdict.filters import NU
from longvol.kernels.compiler import loop, recursion

_LEVELS = 16
# The mean absolute value of Student's t with `NU` degrees of freedom.
_MEAN_SIZE = 0.8983
# The persistence and the reaction of each short-memory engine that is tried.
_ENGINES = np.array(
    [
        (0.5, 0.02),
        (0.8, 0.1),
        (0.92, 0.05),
        (0.92, 0.12),
        (0.96, 0.05),
        (0.96, 0.1),
        (0.985, 0.05),
        (0.985, 0.1),
    ]
)
# Chances of a shift.
_USUAL_RATE, _OTHER_RATES = 1 / 600, (1 / 10_000, 1 / 100)
_BLOCKS = (10, 40, 125)
_SEGMENT_BLOCKS = 100
_BREAKS = (1, 2, 4, 8, 14)


class HiddenLevel(NamedTuple):
    features: list[float]
    level: Floats
    gain: float


def hidden_level(x: Floats, log_volatility: Floats, leverage: float, rival: float) -> HiddenLevel:
    """Threshold GARCH times a level that jumps on a grid, against the log-likelihood `rival`."""
    slow = _block_means(log_volatility, 50)
    levels = np.exp(np.linspace(slow.min() - 0.1, slow.max(), _LEVELS))
    news = (np.abs(x) - np.clip(leverage, -0.9, 0.9) * x) / _MEAN_SIZE
    filtered, states = np.empty((len(x), _LEVELS)), np.empty((2, _LEVELS))

    def gain(engine: Floats, rate: float, gradual: bool = False) -> float:
        """A shift rescales volatility at once or, if `gradual`, only the level it reverts to."""
        carried = np.ones(_LEVELS) if gradual else levels.copy()
        (persistence, reaction), (first, second) = engine, states
        settings = persistence, reaction, rate
        return _filter(x, news, levels, carried, *settings, first, second, filtered) - rival

    gains = np.array([gain(engine, _USUAL_RATE) for engine in _ENGINES])
    best = _ENGINES[gains.argmax()]
    others = [gain(best, rate) for rate in _OTHER_RATES] + [gain(best, _USUAL_RATE, True)]
    top = gain(best, _USUAL_RATE)
    path = np.empty(len(x))
    doubt = _smooth(filtered, np.log(levels), _USUAL_RATE, filtered[-1].copy(), path)
    moves = np.abs(path[10:] - path[:-10])
    gaps = np.array([top, *(gains - top), *(np.array(others) - top)])
    features = [*np.arcsinh(gaps / 4), 1000 * top / len(x), path.std(), math.sqrt(doubt)]
    features += [moves.max(), math.sqrt(moves.mean()), math.sqrt(np.mean(moves > 0.25))]
    features += _moments(path)
    return HiddenLevel(features, np.exp(path - path.mean()), top)


def block_features(x: Floats, log_volatility: Floats) -> list[float]:
    """The shape of volatility over blocks and of its changes, and what a few breaks explain."""
    features = []
    for block in _BLOCKS:
        logs = np.log(_block_means(np.abs(x), block) + 0.01)
        for values in (logs, np.diff(logs)):
            features += _moments(values)
    edges = np.linspace(0, len(x), _SEGMENT_BLOCKS + 1).astype(int)
    means = np.add.reduceat(log_volatility, edges[:-1]) / np.diff(edges)
    left = np.log(_least_squares(means, _BREAKS[-1]) + 1e-9)
    smooth = np.abs(np.fft.rfft(np.concatenate([means, means[::-1]]))[1:]) ** 2 + 1e-9
    rough = np.log(1 - np.cumsum(smooth) / smooth.sum() + 1e-9)
    for breaks in _BREAKS:
        features += [left[breaks] - left[0], left[breaks] - left[0] - rough[2 * breaks - 1]]
    return [*features, left[0]]


def _block_means(values: Floats, block: int) -> Floats:
    return values[len(values) % block :].reshape(-1, block).mean(axis=1)


def _moments(values: Floats) -> list[float]:
    z = values - values.sum() / len(values)
    spread = math.sqrt(z @ z / len(z)) + 0.01
    z /= spread
    squares = z * z
    skew, kurtosis = squares @ z / len(z), squares @ squares / len(z)
    return [math.log(spread), math.asinh(skew), math.log(kurtosis + 0.5)]


@recursion
def _filter(
    x: Floats,
    news: Floats,
    levels: Floats,
    carried: Floats,
    persistence: float,
    reaction: float,
    rate: float,
    chance: Floats,
    scale: Floats,
    filtered: Floats,
) -> float:
    """The log-likelihood, with one merged state for each level. It fills the last three arrays.

    A shift from level i to j multiplies volatility by ``carried[j] / carried[i]``.
    """
    arrival, value, product = rate / _LEVELS, 0.0, 1.0
    for j in range(len(levels)):
        chance[j], scale[j] = 1 / _LEVELS, levels[j] / carried[j]
    for t in range(len(x)):
        square, total, merged = x[t] * x[t] / NU, 0.0, 0.0
        for j in range(len(levels)):
            # The t density at NU = 7, which needs neither a logarithm nor a power.
            deviation = scale[j] * carried[j]
            ratio = 1 / (deviation * deviation + square)
            share = deviation * deviation * ratio
            chance[j] *= share * share * share * ratio * deviation
            target = ((1 - persistence) * levels[j] + reaction * news[t]) * (1 / carried[j])
            scale[j] = target + (persistence - reaction) * scale[j]
            total += chance[j]
            merged += chance[j] * scale[j]
        product *= total
        if not 1e-100 < product < 1e100:
            value, product = value + math.log(product), 1.0
        normal = 1 / total
        for j in range(len(levels)):
            filtered[t, j] = chance[j] * normal
            stay = (1 - rate) * chance[j] * normal
            chance[j] = stay + arrival
            scale[j] = (stay * scale[j] + arrival * merged * normal) / chance[j]
    return value + math.log(product)


@loop
def _smooth(filtered: Floats, logs: Floats, rate: float, chance: Floats, path: Floats) -> float:
    """From the last day's `chance`, fill the smoothed log level; give its mean variance."""
    (length, count), doubt = filtered.shape, 0.0
    for t in range(length - 1, -1, -1):
        total = mean = square = 0.0
        for j in range(count):
            chance[j] /= (1 - rate) * filtered[t, j] + rate / count
            total += chance[j]
        for j in range(count):
            chance[j] = filtered[t, j] * ((1 - rate) * chance[j] + rate / count * total)
            mean += chance[j] * logs[j]
            square += chance[j] * logs[j] * logs[j]
        path[t] = mean
        doubt += max(square - mean * mean, 0.0) / length
    return doubt


def _least_squares(y: Floats, most: int) -> Floats:
    """The least sum of squares about a step function, for 0 to `most` breaks."""
    sums, squares = (np.append(0, np.cumsum(values)) for values in (y, y * y))
    lengths = np.subtract.outer(np.arange(len(sums)), np.arange(len(sums)))
    explained = np.subtract.outer(sums, sums) ** 2 / np.maximum(lengths, 1)
    # At [end, start], for one stretch.
    costs = np.where(
        lengths > 0, np.maximum(np.subtract.outer(squares, squares) - explained, 0), np.inf
    )
    best = [costs[:, 0]]
    for _ in range(most):
        best.append((costs + best[-1]).min(axis=1))
    return np.array(best)[:, -1]
