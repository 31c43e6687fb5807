"""The likelihood-ratio tests, each calibrated by drawing from its own null's fit."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from longvol.inference.verdict.hypotheses import (
    MEMORY,
    NEITHER,
    NULLS,
    REGIMES,
    NoOptimum,
    ShortSearch,
)
from longvol.inference.verdict.resample import Resampler
from longvol.inference.verdict.sequential import Tally, sequential_test
from longvol.models.spec import Spec
from longvol.workflows.parallel import Workers

# The observed path did not explode, so it is compared with others that did not.
_MOST_PATHS = 10


class Draw(NamedTuple):
    statistic: float
    """NaN if every path exploded or the search found no optimum."""
    exploded: int


@dataclass(frozen=True)
class BootstrapTest:
    tally: Tally
    failed: int
    exploded: int


def one_draw(specs: dict[str, Spec], null: str, source: Resampler, seed: int, number: int) -> Draw:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(NULLS.index(null), number)))
    for exploded in range(_MOST_PATHS):
        if (sample := source.draw(rng)) is not None:
            try:
                return Draw(ShortSearch(specs, sample).statistic(null), exploded)
            except NoOptimum:
                return Draw(math.nan, exploded)
    return Draw(math.nan, _MOST_PATHS)


def bootstrap_test(
    workers: Workers, search: ShortSearch, null: str, draws: int, level: float, seed: int
) -> BootstrapTest:
    """Draws are read in order, so the outcome does not depend on where they ran."""
    task = partial(one_draw, search.specs, null, resampler(search, null), seed)
    read: list[Draw] = []

    def statistics() -> Iterator[float]:
        for _, draw in stream:
            read.append(draw)
            yield draw.statistic

    stream = workers.stream(task, range(draws), ordered=True, label=f"Testing {null}")
    with closing(stream):
        tally = sequential_test(search.statistic(null), statistics(), draws, level)
    failed = sum(math.isnan(draw.statistic) for draw in read)
    return BootstrapTest(tally, failed, sum(draw.exploded for draw in read))


def resampler(search: ShortSearch, null: str) -> Resampler:
    return Resampler.fitted(search.specs[null], search.maxima(null)[null].point, search.sample)


def verdict_of(rejected: dict[str, bool]) -> str:
    """From whether each null was rejected. Regimes alone failing is what shows long memory."""
    if not rejected[NEITHER]:
        return "neither"
    if rejected[REGIMES]:
        return "both" if rejected[MEMORY] else "long memory"
    return "regimes" if rejected[MEMORY] else "undecided"
