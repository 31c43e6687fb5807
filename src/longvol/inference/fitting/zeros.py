"""Zero returns: halts, which the filter sits out, and stale prices, which get a probability."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from longvol.arrays import Bools, Floats
from longvol.text import spans

SHORTEST_HALT = 5
# Fewer zeros than this do little harm to a density.
MANY_ZEROS = 0.1
# A zero or two among a handful of returns say nothing of stale prices.
_FEWEST_ZEROS = 3
# How many runs in a whole sample may be long enough for a halt by chance.
_FALSE_HALTS = 0.01


@dataclass(frozen=True)
class ZeroRule:
    """It depends on the estimation sample's returns alone, so all models score the same days."""

    halt_from: int
    """The day of a run of zeros on which it becomes a halt."""
    share: float
    """The probability of a zero return, where they are many; otherwise zero."""

    @classmethod
    def estimate(cls, returns: Floats) -> Self:
        zero = returns == 0
        after_a_move = zero[1:][~zero[:-1]]
        share = float(after_a_move.mean()) if len(after_a_move) else 0.0
        if share == 1:
            # No two moves are neighbours, as when a weekly price fills a daily table.
            share = float(zero.mean())
        by_chance = math.log(_FALSE_HALTS / len(returns), share) if share else 0.0
        many = share > MANY_ZEROS and zero.sum() >= _FEWEST_ZEROS
        return cls(max(SHORTEST_HALT, int(by_chance) + 1), share if many else 0.0)

    def halted(self, returns: Floats, zeros_before: int = 0) -> Bools | None:
        """The days of halts, if there are any. No day's answer depends on a later return."""
        if len(returns) - np.count_nonzero(returns) + zeros_before < self.halt_from:
            return None
        days = np.arange(len(returns))
        last_move = np.maximum.accumulate(np.where(returns != 0, days, -1 - zeros_before))
        halted = days - last_move >= self.halt_from
        return halted if halted.any() else None

    def share_notes(self) -> Iterator[str]:
        if self.share:
            yield (
                f"Many returns equal 0 (stale prices or a coarse tick), so each is taken to be "
                f"zero with probability {self.share:.3f}. The parameters describe the other days; "
                "volatilities, VaR and ES allow for both. zeros='keep' turns this off."
            )

    def halt_notes(self, halted: Bools, index: pd.Index) -> Iterator[str]:
        if halted.any():
            ongoing = " The forecast is for when trading resumes." if halted[-1] else ""
            yield (
                f"{halted.sum():,} day(s) were taken as a trading halt "
                f"({spans(np.flatnonzero(halted), index)}): once {self.halt_from} returns equal 0 "
                "in a row, the filter stands still and the likelihood leaves the zeros out."
                f"{ongoing} zeros='keep' turns this off."
            )
