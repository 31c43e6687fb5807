"""Breaks in the level of volatility, beyond the clusters that a fit explains."""

from dataclasses import replace

import numpy as np

from longvol.api.internal import record_of
from longvol.api.model import Fit
from longvol.api.statistics.breaks import ChangePoints, change_points


def breaks_beyond(fit: Fit, arl0: float = 50_000) -> ChangePoints:
    """Only the days that moved are tested, since the zeros of a halt would pass for two breaks."""
    days = np.flatnonzero(record_of(fit).moved)
    found = change_points(fit.std_resid.iloc[days], arl0=arl0, returns=fit.returns.iloc[days])
    positions = days[found.positions - 1] + 1
    return replace(found, positions=positions, table=found.table.assign(position=positions))
