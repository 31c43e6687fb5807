"""A Monte Carlo test that stops drawing once its outcome is settled."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

# A statistic is far beyond the draws when it is this many times the largest of them.
FAR = 2.0


@dataclass(frozen=True)
class Tally:
    pvalue: float
    rejected: bool
    draws: int
    reached: int
    """How many draws were at least as large as the statistic, or failed."""
    largest: float
    """The largest draw that did not fail; NaN if all did."""

    @property
    def error(self) -> float:
        """The p-value's Monte Carlo error: the spread of the tail area, given these counts."""
        share = (self.reached + 1) / (self.draws + 2)
        return math.sqrt(share * (1 - share) / (self.draws + 3))


def fewest_draws(level: float) -> int:
    """With fewer, no p-value is as small as the level."""
    return math.ceil(1 / level - 1e-9) - 1


def sequential_test(statistic: float, draws: Iterable[float], most: int, level: float) -> Tally:
    """Read up to `most` draws. A NaN is a failed draw, and counts against rejection.

    Stopping once rejection is impossible leaves the level exact, with the p-value of Besag and
    Clifford (1991). Stopping when the statistic is far beyond a quarter of the draws or more can
    reject where all of them would not have; the manual gives that risk.
    """
    too_many = math.floor(level * (most + 1) + 1e-9)
    # From here on, a statistic that fewer draws have reached has a p-value within the level.
    enough = math.ceil(too_many / level - 1e-9) - 1
    earliest = max((most + 1) // 4 - 1, fewest_draws(level) + 1)
    count, reached, largest = 0, 0, math.nan
    for count, draw in enumerate(draws, 1):
        reached += not draw < statistic
        if draw > largest or math.isnan(largest):
            largest = draw
        if reached == too_many:
            return Tally(reached / count, False, count, reached, largest)
        if count == enough or (count >= earliest and not reached and statistic > FAR * largest):
            break
    return Tally((reached + 1) / (count + 1), True, count, reached, largest)
