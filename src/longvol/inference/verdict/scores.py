"""The trained scores, and their distributions in the simulated worlds."""

from dataclasses import dataclass, fields
from functools import cache
from importlib import resources
from itertools import product
from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp

from longvol.arrays import Bools, Floats, Ints

# The last asks for memory again, with two short-memory components among the worlds that lack it.
QUESTIONS = MEMORY, SHIFTS, EITHER, BEYOND_COMPONENTS = range(4)
# In standard deviations. The networks have seen little beyond it, so they are not asked there.
_FEATURE_LIMIT = 5.0
# A world's scores above this many of its highest are taken to thin out exponentially.
_TAIL = 8
# Below this a p-value would rest on that assumption alone.
SMALLEST_P = 0.001
# Longer simulated worlds are told apart so well that a faint score is rare in them, but a trait
# that none of them has could give one. So a longer series needs at least the score of this length.
_LEAST_DEMANDING = 5000


@dataclass(frozen=True)
class Networks:
    """An ensemble that tells from a series' features which world it came from."""

    centre: Floats
    spread: Floats
    hidden_weights: Floats
    hidden_biases: Floats
    output_weights: Floats
    output_biases: Floats

    def inputs(self, features: Floats) -> Floats:
        return np.clip((features - self.centre) / self.spread, -_FEATURE_LIMIT, _FEATURE_LIMIT)

    def log_probabilities(self, features: Floats) -> Floats:
        """By network, sample and world."""
        hidden = self.inputs(features) @ self.hidden_weights + self.hidden_biases[:, None]
        outputs = np.maximum(hidden, 0) @ self.output_weights + self.output_biases[:, None]
        return log_softmax(outputs, axis=-1)


def presence(memory: Bools, shifts: Bools) -> Bools:
    """By question and world: whether the world has the thing asked about."""
    return np.array([memory, shifts, memory | shifts, memory])


def log_ratios(log_probabilities: Floats, log_weights: Floats, has: Bools) -> Floats:
    """By sample: the weighted odds of the worlds that have the thing against those that lack it."""
    weighted = log_probabilities + log_weights
    return logsumexp(weighted[..., has], axis=-1) - logsumexp(weighted[..., ~has], axis=-1)


def share_above(null: Floats, scores: Floats) -> Floats:
    """The share of the sorted `null` scores at or above each score, the score itself counted."""
    start = null[-_TAIL - 1]
    count = len(null) - np.searchsorted(null, scores)
    thinning = np.exp(-np.maximum(scores - start, 0) / np.mean(null[-_TAIL:] - start))
    return np.where(scores > start, (1 + _TAIL) * thinning, 1 + count) / (len(null) + 1)


@dataclass(frozen=True)
class Reference:
    """What training leaves: `scores.npz` holds these arrays and those of `Networks`."""

    networks: Networks
    names: Any
    memory: Bools
    shifts: Bools
    nulls: Bools
    """By question and world: whether the test keeps its level there."""
    lengths: Ints
    log_weights: Floats
    """By length, question and world."""
    counts: Ints
    """The number of simulated samples, by length and world."""
    scores: Floats
    """By sample, in the order of `counts`, and question; from networks that had not seen it."""
    axes: Floats
    """The principal axes of the networks' inputs."""
    axis_variances: Floats
    """Along each axis, and last in any direction across them."""
    farthest: Floats
    """By length: the distance that only one simulated sample in 200 exceeds."""

    @property
    def has(self) -> Bools:
        return presence(self.memory, self.shifts)

    def neighbours(self, nobs: int) -> list[tuple[int, float]]:
        """The simulated lengths about `nobs`, by position, with weights linear in log length."""
        position = np.interp(np.log(nobs), np.log(self.lengths), np.arange(len(self.lengths)))
        below, share = int(position), float(position % 1)
        return [(below, 1 - share), (below + 1, share)] if share else [(below, 1.0)]

    def simulated(self, band: int, world: int) -> Floats:
        start = self.counts[:band].sum() + self.counts[band, :world].sum()
        return self.scores[start : start + self.counts[band, world]]

    def pooled(self, band: int, chosen: Bools) -> Floats:
        """The scores of the `chosen` worlds, as many from each."""
        count = self.counts[band, chosen].min()
        return np.concatenate(
            [self.simulated(band, w)[:count] for w in np.flatnonzero(chosen).tolist()]
        )

    def score(self, features: Floats, band: int) -> Floats:
        """By sample and question."""
        logs = self.networks.log_probabilities(features)
        ratios = [log_ratios(logs, self.log_weights[band, q], self.has[q]) for q in QUESTIONS]
        return np.mean(ratios, axis=1).T

    def pvalues(self, scores: Floats, band: int) -> Floats:
        """By sample and question: the largest p-value in any null world."""
        largest = np.full(scores.shape, SMALLEST_P)
        bands = {band, min(band, int(np.searchsorted(self.lengths, _LEAST_DEMANDING)))}
        for (question, world), each in product(np.argwhere(self.nulls), bands):
            null = np.sort(self.simulated(each, world)[:, question])
            shares = share_above(null, scores[:, question])
            largest[:, question] = np.maximum(largest[:, question], shares)
        return largest

    def distance(self, features: Floats) -> Floats:
        """By sample: Mahalanobis's distance from all the worlds, per feature."""
        inputs = (features - self.networks.centre) / self.networks.spread
        along = inputs @ self.axes.T
        across = ((inputs - along @ self.axes) ** 2).sum(axis=1) / self.axis_variances[-1]
        return np.sqrt((along**2 @ (1 / self.axis_variances[:-1]) + across) / inputs.shape[1])

    def arrays(self) -> dict[str, Any]:
        own = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return vars(self.networks) | own

    @classmethod
    def from_arrays(cls, stored: Any) -> "Reference":
        arrays = {name: stored[name] for name in stored}
        arrays |= {name: x.astype(float) for name, x in arrays.items() if x.dtype.kind == "f"}
        networks = Networks(**{field.name: arrays[field.name] for field in fields(Networks)})
        return cls(networks, **{field.name: arrays[field.name] for field in fields(cls)[1:]})


@cache
def reference() -> Reference:
    with (resources.files(__package__) / "scores.npz").open("rb") as file, np.load(file) as stored:
        return Reference.from_arrays(stored)
