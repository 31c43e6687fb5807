"""An ensemble's members: carrying them on, and deciding day by day which of them count."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np
import pandas as pd

from longvol.arrays import Floats, Ints
from longvol.errors import InputError
from longvol.inference.fitting.data import Data, read_by
from longvol.inference.fitting.fitted import Fitted
from longvol.models.ensemble import MemberSpec
from longvol.text import spans

# A filter that strayed within its estimation sample is trusted again after a year without fault.
_PROBATION = 250


class Standing(IntEnum):
    """On each day only the members in the best standing count."""

    SOUND = 0
    EXPLOSIVE = 1
    STRAYED = 2
    FAILED = 3
    STRAYING = 4
    STOPPED = 5


@dataclass(frozen=True)
class Member:
    label: str
    weight: float
    fit: Fitted
    """It ends before the ensemble does if its filter overflowed."""

    @property
    def spec(self) -> MemberSpec:
        return MemberSpec(self.label, self.weight, replace(self.fit.spec, zero_share=0.0))

    @property
    def explosive(self) -> bool:
        """Hyperbolic weights that sum to over one take years to move a forecast, so they stay."""
        return bool(self.fit.explosion) and not self.fit.spec.variance.has("long memory")

    def extended(self, data: Data) -> Self:
        """A filter that runs away until it overflows stops at its last finite day."""
        fit, data = self.fit, read_by(self.fit.spec, data)
        try:
            return replace(self, fit=fit.extended(data))
        except InputError:
            sound = fit.days_before_overflow(data)
            last = fit.extended(data.rows(0, sound)) if sound else fit
            if np.isnan(last.strays[len(last.data) :]).all():
                raise  # Nothing was wrong before, so the fault lies with the return.
            return replace(self, fit=last)

    def standing(self, days: int) -> Ints:
        """On each of the first days, judged by the returns before it."""
        fit, estimated = self.fit, len(self.fit.data)
        straying, at = ~np.isnan(fit.strays), np.arange(fit.nobs + 1)
        latest = np.maximum.accumulate(np.where(straying, at, -_PROBATION))
        found = np.full(days, Standing.STOPPED)
        found[: len(at)] = np.select(
            [straying, fit.status == "failed", (at - latest < _PROBATION) | (latest >= estimated)],
            [Standing.STRAYING, Standing.FAILED, Standing.STRAYED],
            Standing.EXPLOSIVE if self.explosive else Standing.SOUND,
        )[:days]
        if fit.nobs + 1 < days:
            found[fit.nobs] = Standing.STOPPED
        return found

    def one_step(self, start: int, stop: int) -> Floats:
        """The means and variances of these days; NaN once it has stopped."""
        days, found = self.fit.one_step, np.full((2, stop - start), np.nan)
        known = np.array([days.mean[start:stop], days.variance[start:stop]])
        found[:, : known.shape[1]] = known
        return found


def weights_of(members: Sequence[Member], standings: Ints) -> Floats:
    """A row for each member and a column for each day."""
    counted = standings == standings.min(axis=0)
    weights = counted * np.array([[each.weight] for each in members])
    return weights / weights.sum(axis=0)


def standing_notes(members: Sequence[Member], standings: Ints, index: pd.Index) -> Iterator[str]:
    """Who was left out and why. A column past the end of `index` is the next forecast's."""
    best = standings.min(axis=0)
    for member, own in zip(members, standings, strict=True):
        if len(days := np.flatnonzero(own > best)):
            why, when = "its filter ran away from the returns", ""
            if member.fit.status == "failed":
                why = "its fit failed"
            elif member.explosive:
                why = "its variance is explosive"
            if len(days) < len(own) or not (member.fit.status == "failed" or member.explosive):
                when = f" ({spans(days, index, beyond='the next forecast')})"
            yield f"{member.label} was left out{when}, because {why}."
    if len(days := np.flatnonzero(best > Standing.SOUND)):
        yield (
            f"No member was sound ({spans(days, index, beyond='the next forecast')}): each had "
            "failed, was explosive or had run away. The least faulty ones were used, so do not "
            "rely on the forecasts there."
        )
