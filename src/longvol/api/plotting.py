"""A fit's figures. Each method draws on `ax`, or on a new pyplot figure, and returns the axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longvol.api.dynamics import Dynamics
from longvol.api.forecasting import Forecasting, future_of
from longvol.arrays import Floats
from longvol.checks import random_seed, whole_number
from longvol.inference.dynamics.implied import absolute_autocorrelation, implied_autocorrelation
from longvol.inference.forecast.predictive import Outlook
from longvol.parts.intercepts import Segments
from longvol.report import figures
from longvol.report.style import SQUARE, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_LAGS = 250
_LONGEST_FAN, _FAN_PATHS, _FAN_STEPS = 1000, 10_000, 2_000_000


class Plotting(Forecasting, Dynamics):
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The returns inside twice their volatility, with any breaks and the turbulent regime.

        The shading uses smoothed probabilities, which have seen the whole sample. Any time-of-day
        factor is divided out.
        """
        ax, part = axes(ax), self._spec.intercept
        breaks = (part.breaks or ()) if isinstance(part, Segments) else ()
        returns, volatility = map(self._as_drawn, (self.returns, self.conditional_volatility))
        figures.history(ax, returns, volatility, self._turbulence(), breaks, "")
        return self._titled(ax)

    def plot_autocorrelation(
        self, lags: int | None = None, *, seed: int | None = 0, ax: "Axes | None" = None
    ) -> "Axes":
        """The autocorrelation of absolute returns, against the model's.

        The model's is the mean over simulated samples as long as the estimation sample. Any
        time-of-day factor is divided out.

        Parameters
        ----------
        lags
            By default 250, or a fifth of a shorter sample.
        seed
            Seeds the simulation.
        """
        curves = {"observed": self._observed_autocorrelation(lags)}
        curves[self.model.name] = self._implied_autocorrelation(curves["observed"].index, seed)
        ax = axes(ax, SQUARE)
        figures.autocorrelation(ax, pd.DataFrame(curves))
        return self._titled(ax)

    def plot_intercept(self, *, ax: "Axes | None" = None) -> "Axes":
        """The path of omega_t."""
        path = self.intercept.to_frame()
        ax = axes(ax)
        figures.paths(ax, path, "Intercept")
        return self._titled(ax)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each return's normal score under its predictive distribution, against a normal sample.

        The points follow the diagonal if the model is right, whatever its distribution or regimes.
        """
        ax = axes(ax, SQUARE)
        figures.quantiles(ax, self.pit.to_numpy())
        return self._titled(ax)

    def plot_forecast(
        self,
        horizon: int = 10,
        *,
        seed: int | None = 0,
        mean_x: Any = None,
        variance_x: Any = None,
        times: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The fan of the cumulative return, up to 1,000 steps on. The options are `forecast`'s."""
        recent, bands = self._fan(horizon, seed, mean_x, variance_x, times)
        ax = axes(ax, SQUARE)
        figures.fan(ax, recent, bands, "", "steps")
        return self._titled(ax)

    def plot_news_impact(self, shocks: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """The curves of `news_impact`, as volatility."""
        table = self.news_impact(shocks).sort_index()
        ax = axes(ax, SQUARE)
        figures.news_impact(ax, table, "")
        return self._titled(ax)

    def _titled(self, ax: "Axes") -> "Axes":
        return figures.title(ax, self._tracks[0].data.name, self.model.name)

    def _as_drawn(self, latest: pd.Series) -> pd.Series:
        """The sample's last values without the time-of-day factor, which would blur a figure."""
        scales = np.concatenate([track.data.scales for track in self._tracks])[-len(latest) :]
        return (latest / scales).rename("Adjusted return" if self._spec.seasonal else "Return")

    def _turbulence(self) -> pd.Series | None:
        """The probability of the most turbulent regime or state."""
        spec = self._spec
        if spec.regimes > 1:
            return self.regime_probabilities().iloc[:, -1]
        staged = spec.labelled and not isinstance(spec.intercept, Segments)
        return (self.states == spec.variants).astype(float) if staged else None

    def _observed_autocorrelation(self, lags: int | None) -> pd.Series:
        returns = self._tracks[0].data.sample().returns
        usual = max(min(_USUAL_LAGS, len(returns) // 5), 1)
        lags = whole_number(usual if lags is None else lags, "lags", 1, len(returns) - 1)
        index = pd.RangeIndex(1, lags + 1, name="lag")
        return pd.Series(absolute_autocorrelation(returns, lags), index)

    def _implied_autocorrelation(self, lags: pd.Index, seed: int | None) -> pd.Series:
        rng, sample = np.random.default_rng(random_seed(seed)), self._tracks[0].data.sample()
        curve = implied_autocorrelation(self._coefficients(), sample, len(lags), rng)
        return pd.Series(curve, lags)

    def _fan(self, horizon: int, seed: int | None, *ahead: Any) -> tuple[Floats, Floats]:
        """The last returns, and the bands of the sums of those that follow."""
        horizon = whole_number(horizon, "horizon", 1, _LONGEST_FAN)
        self._refuse_look_ahead("forecast")
        future, _ = future_of(self, horizon, *ahead)
        outlook = Outlook(self._layout, self._estimate.theta, self._carry, future)
        count = min(_FAN_PATHS, _FAN_STEPS // horizon)
        paths, _ = outlook.paths(count, np.random.default_rng(random_seed(seed)))
        return self.returns.to_numpy()[-2 * horizon :], figures.fan_bands(
            paths.returns * future.scales
        )
