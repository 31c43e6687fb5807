"""What a user should know about a forecast, in words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from longvol.arrays import Floats
from longvol.inference.forecast.columns import level_name
from longvol.inference.forecast.position import UNITS, Position
from longvol.text import number

# As a share of the position. A sum of -26% is this far from its compounded loss.
_LARGE_GAP = 0.03
# Daily returns in per cent are rarely this small, and those in fractions rarely larger.
_WIDEST_IN_FRACTIONS = 0.15
_NOTICEABLE_GROWTH = 1.1


def growth_note(explosion: str, volatility: Floats) -> str:
    """The fit's note on an explosive variance, with what it does to this forecast."""
    growth = volatility[-1] / volatility[0]
    if growth < _NOTICEABLE_GROWTH:
        return explosion
    steps = len(volatility)
    return f"By step {steps:,} the volatility is {number(growth, 2)} times the first. {explosion}"


def compounding_notes(
    columns: Mapping[str, Floats],
    levels: Sequence[float],
    position: Position,
    returns: Floats,
    intraday: bool,
) -> Iterator[str]:
    """Where the VaR of a sum of returns is far from what a position would lose."""
    if position.unit or not levels or len(columns["mean"]) == 1:
        return
    name = level_name("cumulative_VaR", min(levels))
    fractions = not intraday and returns.min() > -1 and returns.std() < _WIDEST_IN_FRACTIONS
    unit = "fraction" if fractions else "percent"
    total = columns[name][-1] / UNITS[unit]
    if np.expm1(min(total, 1)) - total > _LARGE_GAP:
        yield (
            f"{name} is a sum of returns. By the last step it is {total:.0%}, if they are in "
            f"{'fractions' if fractions else 'per cent'}, and that is far from what a position "
            f"would lose. For simple returns pass compound='{unit}'; for log returns take "
            "exp(sum) - 1."
        )
