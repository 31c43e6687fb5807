"""The record behind an `Ensemble`: its members' forecasts, averaged, with tails of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from longvol.arrays import Floats, Ints
from longvol.errors import InputError
from longvol.inference.fitting.data import Data, require_measure
from longvol.inference.fitting.filtering import FilterResults
from longvol.inference.fitting.fitted import Fitted
from longvol.inference.fitting.members import Member, Standing, standing_notes, weights_of
from longvol.inference.forecast.combined import (
    Clustering,
    Shape,
    on_moving_days,
)
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import Sample
from longvol.models.layout import layout_of
from longvol.models.spec import Spec


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Combined(Fitted):
    """The estimate is that of its own shocks' distribution."""

    members: tuple[Member, ...]
    clustering: Clustering

    @property
    def num_params(self) -> int:
        """The members' and its own. What the members share counts once."""
        shared = self.stages.parameters + bool(self.spec.zero_share)
        return super().num_params + sum(each.fit.num_params - shared for each in self.members)

    @cached_property
    def standings(self) -> Ints:
        """A row for each member, with a column for each return and one for the next."""
        return np.array([each.standing(self.nobs + 1) for each in self.members])

    @cached_property
    def weights(self) -> Floats:
        return weights_of(self.members, self.standings)

    @property
    def shape(self) -> Shape:
        return Shape(self.coefficients().distributions[0], self.spec.zero_share, self.clustering)

    @cached_property
    def explosion(self) -> str:
        counted = zip(self.members, self.weights[:, -1], strict=True)
        return next((each.fit.explosion for each, w in counted if w and each.fit.explosion), "")

    def alerts(self, start: int = 0, stop: int | None = None) -> list[str]:
        standings, index = self.standings[:, start:stop], self.index[start:stop]
        return list(standing_notes(self.members, standings, index))

    def with_news_limit(self) -> Self:
        raise InputError("An ensemble leaves out the members that run away.")

    def extended(self, data: Data) -> Self:
        if self.data.measure is None and data.measure is not None:
            raise InputError("This ensemble was fitted without a measure. Leave it out.")
        if self.data.measure is not None:
            require_measure(
                next(m.fit.spec for m in self.members if m.fit.spec.needs_measure), data
            )
        data = self.continued_by(data)
        members = tuple(
            each.extended(data) if each.fit.nobs == self.nobs else each for each in self.members
        )
        return self.joined_by(data, members)

    def joined_by(self, data: Data, members: tuple[Member, ...]) -> Self:
        """Carried on over days that these members have already filtered."""
        stop = self.nobs + len(data)
        results = averaged(self.spec, self.estimate.theta, data, one_step(members, self.nobs, stop))
        return replace(
            self,
            members=members,
            filtered=(*self.filtered, results),
            nobs=stop,
            loglikelihood=self.loglikelihood + results.total,
        )


def one_step(members: Sequence[Member], start: int, stop: int) -> Floats:
    """The ensemble's mean and variance on each of these days."""
    standings = np.array([each.standing(stop + 1)[start:stop] for each in members])
    if (standings.min(axis=0) == Standing.STOPPED).any():
        raise InputError(
            "The variance of every member runs away over these returns. Look for a misprint in "
            "them, or add a model that cannot, such as GJR-GARCH."
        )
    weights = weights_of(members, standings)[:, None]
    days = np.array([each.one_step(start, stop) for each in members])
    return np.where(weights > 0, weights * days, 0).sum(axis=0)


def shocks_spec(spec: Spec) -> Spec:
    """The model of an ensemble's standardised residuals."""
    held = (("omega", 1.0),)
    return Spec(spec.variance, dist=spec.dist, mean="zero", fixed=held, zero_share=spec.zero_share)


def standardised(spec: Spec, data: Data, days: Floats) -> Floats:
    """The shocks, given each day's mean and variance. Zeros with a probability stay zero."""
    mean, variance = on_moving_days(days[0], days[1], spec.zero_share)
    shocks = (data.returns - mean) / np.sqrt(variance)
    return np.where(data.returns == 0, 0.0, shocks) if spec.zero_share else shocks


def averaged(spec: Spec, theta: Floats, data: Data, days: Floats) -> FilterResults:
    """What a filter with these means and variances would give."""
    mean, variance = on_moving_days(days[:1], days[1:], spec.zero_share)
    likelihood = Likelihood(layout_of(shocks_spec(spec)), Sample(standardised(spec, data, days)))
    likelihood.value(np.append(1.0, theta))
    dense = data.returns != 0 if spec.zero_share else True
    terms = (likelihood.log_scores() - dense * np.log(variance[0]) / 2) * data.traded
    certain, total = np.ones(mean.shape), float(terms.sum())
    return FilterResults(
        data,
        mean=mean,
        resid=data.returns - mean,
        variance=variance,
        log_density=terms[None],
        predicted=certain,
        evidence=certain,
        omega=np.full(mean.shape, np.nan),
        weight=None,
        terms=terms,
        total=total,
        joint_total=total,
    )
