"""The result of fitting a model, or of fixing its parameters."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.filtered import Stages
from longvol.api.inputs.data import Data, as_data, require_returns
from longvol.api.inputs.series import as_dates
from longvol.api.plotting import Plotting
from longvol.api.track import run_track
from longvol.arrays import Floats, Ints
from longvol.checks import whole_number
from longvol.errors import InputError
from longvol.inference.estimate import notes
from longvol.inference.estimate.estimate import Estimate
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.models.layout import layout_of
from longvol.models.spec import Spec
from longvol.parts.intercepts import States
from longvol.text import label


class Fit(Plotting):
    """A model's parameters with its filter's results on a series. It is immutable and pickles.

    `fit`, `Model.fit`, `Model.fix` and `load` make one.
    """

    def append(self, returns: Any, *, mean_x: Any = None, variance_x: Any = None) -> "Fit":
        """A new fit with the same parameters, whose filter has carried on over later returns.

        The start-up value stays frozen and a moving intercept keeps its last value. The cost does
        not depend on how many returns came before.

        Parameters
        ----------
        returns
            One return or several. Without an index they are labelled by their position.
        mean_x, variance_x
            The model's regressors for these returns, timed as in the fit.
        """
        self._refuse_look_ahead("append")
        last = self._tracks[-1].data
        given = [returns] if np.isscalar(returns) and not isinstance(returns, str) else returns
        x_lag = last.x_lag if mean_x is not None or variance_x is not None else 0
        data = as_data(given, mean_x, variance_x, x_lag, last.index)
        if not len(data):
            return self
        require_returns(data)
        return self._extended(replace(data, index=self._continuing(data.index)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as versioned JSON, which `load` reads in this and every later release."""
        from longvol.api.saving import save

        save(self, path)

    def diagnostics(self, *, lags: int = 10) -> pd.DataFrame:
        """Tests of what the model has left in its residuals: statistic, pvalue and note.

        `lags`, up to 1,000, is that of the tests for serial correlation.
        """
        from longvol.stats.diagnostics import residual_diagnostics

        return residual_diagnostics(
            *self._mixture,
            returns=self.returns.to_numpy(),
            lags=whole_number(lags, "lags", 1, 1000),
            pit=self.pit.to_numpy() if self._spec.regimes > 1 else None,
        )

    def tests(self) -> pd.DataFrame:
        """Tests of d = 0, of tau = 1 and that the Fourier terms are zero, where the model has them.

        Each row has the likelihood-ratio test (``lr``, ``df``, ``pvalue``), for which the
        restricted model is fitted; the Wald test with this fit's covariance (``wald``,
        ``wald_pvalue``); and a ``note``.
        """
        from longvol.api.restrictions import restriction_tests

        return restriction_tests(self)

    def _extended(self, data: Data) -> "Fit":
        """Carry on over checked data, whose factors and labels are still to be found."""
        spec, stages, last = self._spec, self._stages, self._tracks[-1].data
        data = replace(data, x_lag=last.x_lag)
        for what in ("mean_x", "variance_x"):
            data = replace(data, **{what: getattr(data, what).arranged(getattr(spec, what), what)})
        if stages.seasonality:
            data = replace(data, factors=stages.seasonality.factors(data.index, last.index[-1]))
        if isinstance(spec.intercept, States) and stages.first_stage:
            first_stage = stages.first_stage._extended(data.adjusted())
            stages = replace(stages, first_stage=first_stage)
            calm = first_stage._tracks[-1].predicted[0]
            data = replace(data, labels=state_labels(spec.intercept, calm))
        elif spec.labelled:
            data = replace(data, labels=np.full(len(data), spec.variants - 1))
        likelihood = Likelihood(self._layout, data.sample(), carry=self._carry)
        track, carry = run_track(likelihood, self._estimate.theta, data)
        return replace(
            self,
            _stages=stages,
            _tracks=(*self._tracks, track),
            _carry=carry,
            nobs=self.nobs + len(data),
            loglikelihood=self.loglikelihood + track.total,
        )

    def _continuing(self, index: pd.Index) -> pd.Index:
        """The labels for new returns, which must come after those of the fit."""
        last = self._tracks[-1].data.index[-1]
        numbered = isinstance(last, int | np.integer)
        if isinstance(index, pd.RangeIndex) and index.start == 0:
            start = int(last) + 1 if numbered else self.nobs
            return pd.RangeIndex(start, start + len(index))
        try:
            later = _follows(index[0], last)
        except TypeError:
            raise InputError(
                f"The new returns start at {label(index[0])}, which cannot be compared with the "
                f"fit's last label, {label(last)}. Use the same kind of index, with or without a "
                "time zone."
            ) from None
        if not later:
            raise InputError(
                f"The new returns start at {label(index[0])}, but the fit already runs to "
                f"{label(last)}. Append only later returns."
            )
        zone = getattr(last, "tz", None)
        return index.tz_convert(zone) if zone and isinstance(index, pd.DatetimeIndex) else index


def _follows(first: Any, last: Any) -> bool:
    """Text has no order, unless it spells dates."""
    if not isinstance(last, str):
        return bool(first > last)
    dates = as_dates(pd.Index([last, first]))
    return dates is None or bool(dates[1] > dates[0])


def state_labels(states: States, calm: Floats) -> Ints:
    """From the probability of the calm regime: 0 above every threshold, and one more below each."""
    return np.sum([calm <= cut for cut in states.thresholds or ()], axis=0)


def build_fit(
    spec: Spec,
    data: Data,
    estimate: Estimate,
    cov_type: str | None,
    stages: Stages,
    *,
    annotate: bool = True,
) -> Fit:
    """Run the exact filter over the estimation sample; `annotate` adds the notes that it gives."""
    likelihood = Likelihood(layout_of(spec), data.sample())
    track, carry = run_track(likelihood, estimate.theta, data)
    if annotate:
        more = tuple(notes.about_filter(likelihood, estimate.theta))
        estimate = replace(estimate, notes=estimate.notes + more)
    startup = likelihood.startup()
    return Fit(spec, estimate, cov_type, stages, (track,), carry, startup, len(data), track.total)
