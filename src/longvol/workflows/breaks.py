"""Breaks in the level of volatility, beyond the clusters that a fit explains."""

from dataclasses import replace

import numpy as np

from longvol.api.internal import record_of
from longvol.api.model import Fit
from longvol.api.statistics.breaks import ChangePoints, MoodTest, change_points, mood_test
from longvol.arrays import Ints


def breaks_beyond(fit: Fit, arl0: float = 50_000) -> ChangePoints:
    days = _tested_days(fit)
    found = change_points(fit.std_resid.iloc[days], arl0=arl0, returns=fit.returns.iloc[days])
    positions = days[found.positions - 1] + 1
    return replace(found, positions=positions, table=found.table.assign(position=positions))


def one_break_beyond(fit: Fit, draws: int, seed: int) -> MoodTest:
    days = _tested_days(fit)
    found = mood_test(
        fit.std_resid.iloc[days], returns=fit.returns.iloc[days], draws=draws, seed=seed
    )
    return replace(found, position=int(days[found.position - 1]) + 1)


def _tested_days(fit: Fit) -> Ints:
    """Those that moved, since the zeros of a halt would pass for two breaks."""
    return np.flatnonzero(record_of(fit).moved)
