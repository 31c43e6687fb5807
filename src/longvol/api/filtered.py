"""The data of a fit, and the series that its filter gives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longvol.api.track import Track
from longvol.arrays import Floats
from longvol.checks import one_of
from longvol.errors import AbsentAttribute, InputError
from longvol.inference.estimate.estimate import Estimate
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.sample import Carry
from longvol.kernels.markov import kim_smoother, viterbi_path
from longvol.models.layout import Layout, layout_of
from longvol.models.spec import Spec

if TYPE_CHECKING:
    from longvol.api.fit import Fit
    from longvol.stats.seasonality import Seasonality

PROBABILITY_KINDS = ("smoothed", "filtered", "predicted")


@dataclass(frozen=True)
class Stages:
    """What was learnt from the estimation sample before the parameters were."""

    seasonality: "Seasonality | None" = None
    first_stage: "Fit | None" = None
    selection: pd.DataFrame | None = None
    parameters: int = 0
    """How many quantities all that estimated, for the information criteria."""


@dataclass(frozen=True, eq=False, repr=False)
class Filtered:
    _spec: Spec
    _estimate: Estimate
    _cov_type: str | None
    """None where the parameters were given, not estimated."""
    _stages: Stages
    _tracks: tuple[Track, ...]
    """The estimation sample, then each appended stretch."""
    _carry: Carry
    _startup: Floats
    nobs: int
    """The number of returns, appended ones included."""
    loglikelihood: float
    """The log-likelihood of all those returns."""

    @property
    def returns(self) -> pd.Series:
        """The returns that the filter has run over."""
        values = np.concatenate([track.data.returns for track in self._tracks])
        return self._series(values, self._tracks[0].data.name)

    @property
    def resid(self) -> pd.Series:
        """Each return less its one-step forecast."""
        return self._series(self._mixture[0], "resid")

    @property
    def conditional_mean(self) -> pd.Series:
        """The mean of each return, given those before it."""
        return self._averaged("mean", "conditional_mean")

    @property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of each return, given those before it.

        With regimes it is that of the mixture under the predicted probabilities.
        """
        return self._series(np.sqrt(self._mixture[1]), "conditional_volatility")

    @property
    def std_resid(self) -> pd.Series:
        """The residuals divided by the conditional volatility."""
        return self._series(self._mixture[0] / np.sqrt(self._mixture[1]), "std_resid")

    @property
    def log_scores(self) -> pd.Series:
        """The log of the predictive density at each return; they sum to the log-likelihood."""
        return self._series(self._joined("terms"), "log_score")

    @property
    def pit(self) -> pd.Series:
        """The predictive distribution function at each return: uniform if the model is right."""
        shocks = self._joined("resid") / np.sqrt(self._joined("variance"))
        distributions = self._coefficients().distributions
        below = [each.cdf(z) for each, z in zip(distributions, shocks, strict=True)]
        return self._series((self._joined("predicted") * below).sum(axis=0), "pit")

    @property
    def intercept(self) -> pd.Series:
        """The path of omega_t. With regimes it is their mean under the predicted probabilities."""
        if not self._spec.variance.has("one intercept"):
            raise AbsentAttribute("A blend has two constant intercepts: see a0 and b0 in params.")
        return self._averaged("omega", "intercept")

    @property
    def weight(self) -> pd.Series:
        """A blend's weight w_t on its second part, averaged over regimes like `intercept`."""
        if "weight" not in self._spec.variance.series:
            raise AbsentAttribute("Only blends such as ST-HYGARCH have a weight path.")
        return self._averaged("weight", "weight")

    @property
    def states(self) -> pd.Series:
        """Each day's regime on the most likely (Viterbi) path, or its state or segment, from 1.

        The Viterbi path has seen the whole sample, so it is no trading signal.
        """
        if self._spec.labelled:
            labels = np.concatenate([np.asarray(track.data.labels) for track in self._tracks])
            return self._series(labels + 1, "state")
        log_density = self._joined("log_density")
        score, path = np.empty_like(log_density), np.zeros(self.nobs, np.intp)
        with np.errstate(divide="ignore"):
            score[:, 0] = np.log(self._tracks[0].predicted[:, 0])
            log_transition = np.log(self._transition)
        viterbi_path(log_density, log_transition, score, np.zeros(score.shape, np.intp), path)
        return self._series(path + 1, "regime")

    @property
    def transition_matrix(self) -> pd.DataFrame:
        """The probability of moving from each row's regime to each column's."""
        if self._spec.labelled:
            raise AbsentAttribute("These states follow no chain of their own; see first_stage.")
        return pd.DataFrame(self._transition, self._regime_names, self._regime_names)

    @property
    def expected_durations(self) -> pd.Series:
        """The mean number of observations that each regime lasts."""
        stays = self.transition_matrix.to_numpy().diagonal()
        durations = [1 / (1 - p) if p < 1 else math.inf for p in stays]
        return pd.Series(durations, self._regime_names, name="expected_duration")

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """The probability of each regime on each day, calm regime first.

        Parameters
        ----------
        kind
            "predicted" uses the returns before the day, "filtered" that day's too, and "smoothed"
            the whole sample. Only the first two could have been known at the time.
        """
        kind = one_of(kind, "kind", PROBABILITY_KINDS)
        m = self._spec.regimes
        if m == 1:
            hint = "see first_stage" if self._spec.labelled else "fit an MRS- model"
            raise InputError(f"This model has no hidden regimes; {hint}.")
        values, evidence = self._joined("predicted"), self._joined("evidence")
        if kind == "filtered":
            values = values * evidence
        elif kind == "smoothed":
            predicted, values = values, np.empty_like(values)
            unused = np.empty((m, m)), np.empty(m)
            kim_smoother(tuple(range(m)), self._transition, predicted, evidence, values, *unused)
        return pd.DataFrame((values / values.sum(axis=0)).T, self._index, self._regime_names)

    @property
    def _layout(self) -> Layout:
        return layout_of(self._spec)

    @property
    def _regime_names(self) -> list[str]:
        return [f"regime_{j + 1}" for j in range(self._spec.regimes)]

    @property
    def _transition(self) -> Floats:
        return self._layout.unpack(self._estimate.theta)["transition"]

    @cached_property
    def _index(self) -> pd.Index:
        first, *later = (track.data.index for track in self._tracks)
        return first.append(later) if later else first

    @cached_property
    def _mixture(self) -> tuple[Floats, Floats]:
        """The residual and the variance of the predictive mixture."""
        mean, variance, predicted = map(self._joined, ("mean", "variance", "predicted"))
        spread = (mean - (predicted * mean).sum(axis=0)) ** 2
        resid = (predicted * self._joined("resid")).sum(axis=0)
        return resid, (predicted * (variance + spread)).sum(axis=0)

    def _refuse_look_ahead(self, action: str) -> None:
        if self._spec.looks_ahead:
            raise InputError(
                f"A fit with smoothed states cannot {action}: each day's state has seen that day "
                "and all later ones. Fit the model with states='predicted'."
            )

    def _coefficients(self) -> Coefficients:
        return Coefficients(self._layout).set(self._estimate.theta)

    def _joined(self, field: str) -> Floats:
        return np.concatenate([getattr(track, field) for track in self._tracks], axis=-1)

    def _averaged(self, field: str, name: str) -> pd.Series:
        return self._series((self._joined("predicted") * self._joined(field)).sum(axis=0), name)

    def _series(self, values: Any, name: Any) -> pd.Series:
        return pd.Series(values, self._index.copy(), name=name, copy=True)
