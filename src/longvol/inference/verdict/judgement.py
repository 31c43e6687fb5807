"""One series against the simulated worlds: its p-values, and how far they can be trusted."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from longvol.arrays import Bools, Floats
from longvol.inference.verdict.cleaning import without_stale_prices
from longvol.inference.verdict.features import Features, describe
from longvol.inference.verdict.scores import EITHER, MEMORY, QUESTIONS, SHIFTS, reference

SHORTEST, LONGEST = 1000, 50_000
# Stale prices may take a sample below `SHORTEST`, as far as the shortest simulated worlds.
FEWEST_MOVING = 700


class Untestable(Exception):
    """Its text says why there can be no verdict."""


@dataclass(frozen=True)
class Judgement:
    nobs: int
    """The returns judged: the latest `LONGEST` of those that are not stale."""
    stale: int
    description: Features
    pvalues: Floats
    """By question."""
    familiar: bool
    """Whether the features lie among those of the simulated worlds."""
    nearest: str
    """The name of the most probable world."""


def judge(returns: Floats) -> Judgement:
    moving = without_stale_prices(returns)
    if len(returns) < SHORTEST:
        raise Untestable(
            f"{len(returns):,} returns are too few to tell long memory from regimes: the test "
            f"needs {SHORTEST:,}, and a few thousand for much power."
        )
    if len(moving) < FEWEST_MOVING:
        raise Untestable(
            f"Only {len(moving):,} returns are left without halts and stale prices, too few to "
            "tell long memory from regimes. Use a longer interval between prices."
        )
    judged, worlds = moving[-LONGEST:], reference()
    description = _described(judged)
    features = description.features[None]
    bands = worlds.neighbours(len(judged))
    logs = sum(
        share * np.log(worlds.pvalues(worlds.score(features, b), b)[0]) for b, share in bands
    )
    farthest = sum(share * worlds.farthest[band] for band, share in bands)
    chances = worlds.networks.log_probabilities(features).mean(axis=0)[0]
    return Judgement(
        nobs=len(judged),
        stale=len(returns) - len(moving),
        description=description,
        pvalues=np.exp(logs),
        familiar=bool(worlds.distance(features)[0] <= farthest),
        nearest=str(worlds.names[np.argmax(chances - np.log(worlds.counts.sum(axis=0)))]),
    )


def _described(returns: Floats) -> Features:
    with np.errstate(all="ignore"):
        try:
            if np.isfinite((description := describe(returns)).features).all():
                return description
        except (np.linalg.LinAlgError, ValueError, ZeroDivisionError):
            pass
    raise Untestable(
        "The sizes of these returns vary too little, or too wildly, for volatility to be measured. "
        "Check that they are the returns of a price."
    )


def claims(pvalues: Floats, level: float) -> Bools:
    """Along the last axis, by question. A claim of either thing needs "neither" rejected too."""
    rejected = pvalues <= level
    return rejected & rejected[..., [EITHER]]


def power(nobs: int, level: float) -> tuple[float, float]:
    """How often memory is claimed in worlds with it alone, and shifts in worlds with them alone."""
    bands = reference().neighbours(nobs)
    memory, shifts = np.sum([share * _power(band, level) for band, share in bands], axis=0)
    return float(memory), float(shifts)


@lru_cache(maxsize=64)
def _power(band: int, level: float) -> Floats:
    worlds = reference()
    found = []
    for question in (MEMORY, SHIFTS):
        pure = worlds.has[question] & (worlds.memory != worlds.shifts)
        scores = worlds.pooled(band, pure)
        found.append(claims(worlds.pvalues(scores, band), level)[:, question].mean())
    return np.array(found)


@dataclass(frozen=True)
class ScoreMap:
    """Scores for memory and for shifts, less the thresholds at which each is claimed."""

    series: Floats
    worlds: dict[str, Floats]


def chart(judgement: Judgement, level: float) -> ScoreMap:
    """The worlds are those of the nearest simulated length."""
    worlds = reference()
    bands = worlds.neighbours(judgement.nobs)
    features = judgement.description.features[None]
    nearest = max(bands, key=lambda band: band[1])[0]
    trial = np.repeat(np.linspace(-30, 30, 6001)[:, None], len(QUESTIONS), axis=1)
    curves = -np.log(worlds.pvalues(trial, nearest))
    limits = np.array(
        [np.interp(-np.log(level), curves[:, q], trial[:, q]) for q in (MEMORY, SHIFTS)]
    )
    placed = worlds.score(features, nearest)[0, :2]
    # Between two lengths, the nearer alone may put a close call on the other side.
    for q in (MEMORY, SHIFTS):
        if len(bands) > 1 and (placed[q] > limits[q]) != (judgement.pvalues[q] <= level):
            placed[q] = np.interp(-np.log(judgement.pvalues[q]), curves[:, q], trial[:, q])
    memory, shifts = worlds.memory, worlds.shifts
    kinds = {
        "Short memory": ~memory & ~shifts,
        "Shifting level": shifts & ~memory,
        "Long memory": memory & ~shifts,
    }
    clouds = {name: worlds.pooled(nearest, kind)[:, :2] - limits for name, kind in kinds.items()}
    return ScoreMap(placed - limits, clouds)
