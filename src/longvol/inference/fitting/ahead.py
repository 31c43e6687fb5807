"""A record's forecast of the days after its last return."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.fitting.combined import Combined
from longvol.inference.fitting.data import Data, read_by
from longvol.inference.fitting.fitted import Fitted
from longvol.inference.forecast.combined import CombinedPredictive, weighted_moments
from longvol.inference.forecast.moments import moments_alone
from longvol.inference.forecast.predictive import (
    Future,
    MarkovChain,
    Moments,
    Predictive,
    Residuals,
)
from longvol.inference.likelihood.sample import FilterState
from longvol.parts.intercepts import States

# For members whose variances have no formula: their paths, and the most returns on all of those.
_PATHS, _STEPS = 10_000, 5_000_000


def predictive(
    fit: Fitted,
    days: Data,
    resampling: bool = False,
    draws: Sequence[tuple[Floats, FilterState]] = (),
) -> list[Predictive]:
    """The equally likely components of the distribution of these days' returns.

    `draws` replace the estimate: each has parameters, and the filter's last state at them.
    """
    future = Future(replace(days, halted=None).sample(), days.scales, label_chain(fit))
    residuals, estimate = _residuals(fit) if resampling else None, (fit.estimate.theta, fit.carry)
    if isinstance(fit, Combined):
        ahead = _ensemble_moments(fit, days)
        return [CombinedPredictive(fit.layout, *estimate, future, residuals, fit.shape, ahead)]
    return [Predictive(fit.layout, *point, future, residuals) for point in draws or [estimate]]


def label_chain(fit: Fitted) -> MarkovChain | None:
    """The last segment holds. The next state is known; later ones move as in the sample."""
    spec, n = fit.spec, fit.spec.variants
    if not spec.labelled:
        return None
    if not isinstance(spec.intercept, States):
        return MarkovChain(np.array([fit.next_label]), np.ones(1), np.ones((1, 1)))
    labels = np.asarray(fit.data.without_halts().labels)
    moves = np.bincount(labels[:-1] * n + labels[1:], minlength=n**2).reshape(n, n)
    # A state that the sample never left is taken to last.
    moves = moves + np.diag(moves.sum(axis=1) == 0)
    known = np.eye(n)[fit.next_label]
    return MarkovChain(np.arange(n), known, moves / moves.sum(axis=1, keepdims=True))


def _residuals(fit: Fitted) -> Residuals:
    """Each regime's own, weighted by the probability that it drew them."""
    moved = fit.moved
    shocks = (fit.joined("resid") / np.sqrt(fit.joined("variance")))[:, moved]
    weights: Floats = np.ones(shocks.shape)
    if fit.spec.regimes > 1:
        weights = fit.regime_probabilities("smoothed")[:, moved] + 1e-300
    return Residuals.standardised(shocks, weights, fit.spec.zero_share)


def _ensemble_moments(fit: Combined, days: Data) -> Moments:
    weights = fit.weights[:, -1]
    with np.errstate(over="ignore", invalid="ignore"):
        found = [_member_moments(fit.members[i].fit, days) for i in np.flatnonzero(weights)]
        return weighted_moments(np.array(found), weights[weights > 0, None])


def _member_moments(fit: Fitted, days: Data) -> Floats:
    """A member whose paths explode has only its first day; the rest is NaN."""
    found = np.full((len(Moments._fields), len(days)), np.nan)
    for horizon in dict.fromkeys((len(days), 1)):
        (ahead,) = predictive(fit, read_by(fit.spec, days.rows(0, horizon)))
        with suppress(InputError):
            found[:, :horizon] = moments_alone(ahead, min(_PATHS, _STEPS // horizon), seed=0)
            break
    return found
