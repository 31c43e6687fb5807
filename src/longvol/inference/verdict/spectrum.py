"""The spectrum of log volatility, and the Whittle likelihoods of competing shapes for it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, next_fast_len

from longvol.arrays import Floats, Ints
from longvol.inference.verdict.filters import average_likelihood
from longvol.kernels.compiler import loop

# The longest period of each octave band, in returns.
_PERIODS = 2.0 ** np.arange(2, 11)
_SLOWEST_TERMS = (0, 1, 2, 4, 8, 16, 32)
_BINS = 32
_UPDATES = 30
_SPANS = (5.0, 9.0, 15.0, 24.0, 38.0, 60.0, 100.0, 170.0, 300.0)
_MEMORIES = (0.25, 0.35, 0.45, 0.55, 0.7)
_SHORT_ROOTS = (0.0, 0.6, 0.85)


class Spectrum(NamedTuple):
    frequencies: Floats
    power: Floats

    @classmethod
    def of(cls, y: Floats) -> "Spectrum":
        """By the cosine transform, which does not mistake the ends of a trend for a jump."""
        size = next_fast_len(len(y), real=True)
        power = dct(y - y.mean(), n=size, norm="ortho")[1:] ** 2
        return cls(np.pi * np.arange(1, size) / size, power + 1e-12)

    def octaves(self) -> Floats:
        """The mean power in each band of `_PERIODS`."""
        edges = np.searchsorted(self.frequencies, 2 * np.pi / _PERIODS[::-1])
        return _means(self.power, edges)[::-1]


def spectral_features(y: Floats) -> list[float]:
    spectrum = Spectrum.of(y)
    slowest = _means(spectrum.power[: _SLOWEST_TERMS[-1]], np.array(_SLOWEST_TERMS[:-1]))
    return [*np.log(spectrum.octaves()), *np.log(slowest + 0.2), *_compare_shapes(spectrum)]


def _means(values: Floats, starts: Ints) -> Floats:
    return np.add.reduceat(values, starts) / (np.append(starts[1:], len(values)) - starts)


class _Shapes(NamedTuple):
    """Spectra that are noise plus two ARFIMA(1, d, 0) terms, with free weights."""

    d: Floats
    root: Floats
    described: Floats
    """The parameters whose estimates become features."""


@cache
def _shapes() -> list[_Shapes]:
    """Short memory; long memory; two components; short with a walk, a trend; long with a walk."""
    short = [(0.0, math.exp(-1 / span), math.log(span)) for span in _SPANS]
    long = [(d, root, d, root) for d in _MEMORIES for root in _SHORT_ROOTS]
    noise, walk, trend = ([(d, 0.0)] for d in (0.0, 1.0, 2.0))
    kinds: list[tuple[list, list]] = [
        (short, noise),
        (long, noise),
        (short[:5:2], short[5:]),
        (short[:7], walk),
        (short[:7], trend),
        (long[1::3], walk),
    ]
    rows = ([((a[0], b[0]), (a[1], b[1]), a[2:] + b[2:]) for a in x for b in y] for x, y in kinds)
    return [_Shapes(*map(np.array, zip(*each, strict=True))) for each in rows]


def _compare_shapes(spectrum: Spectrum) -> list[float]:
    size = len(spectrum.power)
    starts = np.unique(((size + 1) ** (np.arange(_BINS) / _BINS) + 1e-6).astype(int)) - 1
    counts = np.diff(starts, append=size).astype(float)
    power = _means(spectrum.power, starts)
    gain = 2 - 2 * np.cos(_means(spectrum.frequencies, starts))
    features, evidence = [], []
    for d, root, described in _shapes():
        terms = gain ** -d[..., None] / ((1 - root[..., None]) ** 2 + root[..., None] * gain)
        values, weights = np.zeros(len(terms)), np.empty((len(terms), 2))
        _whittle_fits(power, counts, terms, values, weights)
        value, shares = average_likelihood(values)
        evidence.append(value)
        features += [*(shares @ described), *np.sqrt(shares @ (weights * (terms @ counts)) / size)]
    one, fractional, *others = evidence
    gaps = [fractional - one, *(fractional - each for each in others), others[1] - one]
    return features + [math.asinh(gap / 2) for gap in gaps]


@loop
def _whittle_fits(
    power: Floats, counts: Floats, terms: Floats, values: Floats, weights: Floats
) -> None:
    """Maximise over the weights by multiplicative updates, which keep them positive."""
    bins = len(power)
    for i in range(len(terms)):
        first, second = terms[i, 0], terms[i, 1]
        noise = power[bins - 1]
        a = power[bins // 2] / first[bins // 2] / 2
        b = min((power[1] + power[2]) / (second[1] + second[2]), noise / second[bins - 1]) / 2
        for _ in range(_UPDATES):
            up_noise = up_a = up_b = down_noise = down_a = down_b = 1e-100
            for j in range(bins):
                inverse = 1 / (noise + a * first[j] + b * second[j])
                down = counts[j] * inverse
                up = down * power[j] * inverse
                up_noise, down_noise = up_noise + up, down_noise + down
                up_a, down_a = up_a + up * first[j], down_a + down * first[j]
                up_b, down_b = up_b + up * second[j], down_b + down * second[j]
            noise, a, b = noise * up_noise / down_noise, a * up_a / down_a, b * up_b / down_b
        for j in range(bins):
            density = noise + a * first[j] + b * second[j]
            values[i] -= counts[j] * (math.log(density) + power[j] / density) / 2
        weights[i, 0], weights[i, 1] = a, b
