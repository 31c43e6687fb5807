"""The likelihood-ratio tests, each calibrated by drawing from its own null's fit."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longvol.inference.verdict.hypotheses import (
    NEITHER,
    NULLS,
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


def bootstrap_table(
    workers: Workers, search: ShortSearch, draws: int, level: float, seed: int
) -> pd.DataFrame:
    """A row for each null. None is tested without draws, nor any after plain EGARCH stands."""
    outcomes = {}
    for null in NULLS if draws else ():
        outcomes[null] = bootstrap_test(workers, search, null, draws, level, seed)
        if not outcomes[NEITHER].tally.rejected:
            break
    rows = [_row(search.statistic(null), outcomes.get(null)) for null in NULLS]
    return pd.DataFrame(rows, pd.Index(NULLS, name="null")).astype({"rejected": "boolean"})


def _row(statistic: float, outcome: BootstrapTest | None) -> dict[str, Any]:
    tally = outcome.tally if outcome else None
    return {
        "statistic": statistic,
        "pvalue": tally.pvalue if tally else math.nan,
        "mc_error": tally.error if tally else math.nan,
        "rejected": tally.rejected if tally else None,
        "draws": tally.draws if tally else 0,
        "reached": tally.reached if tally else 0,
        "largest_draw": tally.largest if tally else math.nan,
        "failed": outcome.failed if outcome else 0,
        "exploded": outcome.exploded if outcome else 0,
    }
