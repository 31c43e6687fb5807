"""The result of `analyze`, and its figures."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longvol.api.fit import Fit
from longvol.api.stability import Stability
from longvol.api.statistics.breaks import ChangePoints
from longvol.api.statistics.description import Description
from longvol.errors import InputError
from longvol.inference.forecast.columns import level_name
from longvol.io.atomic import check_writable, write_atomically
from longvol.parts.intercepts import States
from longvol.report import figures
from longvol.report.style import SQUARE, axes
from longvol.workflows.analyze.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from longvol.workflows.backtest_result import Backtest
    from longvol.workflows.diagnose.result import Diagnosis

HORIZON = 10


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of `analyze`. A part that could not be had is None, and `omitted` says why.

    Each ``plot`` method draws on ``ax``, or on a new pyplot figure, and returns the axes. Figures
    over time have any time-of-day factor divided out.

    Attributes
    ----------
    verdict : str
        That of `diagnose`, or "not tested".
    diagnosis : Diagnosis or None
        The evidence for it; None after a quick run.
    table, fits, best
        The ranking by BIC, each model's fit and the winner's, as from `compare`.
    memory : DataFrame
        For each model with long memory: ``family``, ``treatment`` (of structural change), ``d``
        with its 95% interval ``d_lower`` to ``d_upper``, and ``looks_ahead``.
    description : Description
    breaks : ChangePoints or None
        In the returns standardised by GARCH.
    diagnostics, stability, forecast
        The winner's; the forecast runs ten steps.
    autocorrelation : DataFrame or None
        Of absolute returns by lag: observed, and as each leading model implies it.
    backtest : Backtest or None
        The three leading models and GARCH, fitted to the first three quarters of the sample and
        checked on the last. Which models lead was decided on the whole sample.
    seasonal : bool
        Whether the returns were divided by a time-of-day factor.
    warnings : tuple of str
        What in the data may mislead.
    omitted : dict
        Why each missing part is missing.
    source : dict
        How it was made: ``file``, ``sheet``, ``column``, ``kind``, ``dropped`` and ``notes`` from
        `read_returns`; the returns' ``name``, ``nobs``, ``start`` and ``end``; and ``dist``,
        ``seed``, ``version`` and ``command``.
    """

    verdict: str
    diagnosis: "Diagnosis | None"
    table: pd.DataFrame
    fits: dict[str, Fit]
    best: Fit | None
    memory: pd.DataFrame
    description: Description
    breaks: ChangePoints | None
    diagnostics: pd.DataFrame | None
    stability: Stability | None
    autocorrelation: pd.DataFrame | None
    forecast: pd.DataFrame | None
    backtest: "Backtest | None"
    seasonal: bool
    warnings: tuple[str, ...]
    omitted: dict[str, str]
    source: dict[str, Any]
    _index: pd.Index
    _subject: Subject
    _fan: Any

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the report, one file that needs no network. Without a path, return its text."""
        from longvol.report.page import page_html
        from longvol.workflows.analyze.sections import page

        if path is None:
            return page_html(page(self))
        check_writable(path)
        write_atomically(path, page_html(page(self)))
        return None

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The returns with the winner's volatility, the breaks and the turbulent regime.

        The shading is that of the best model with regimes, and has seen the whole sample.
        """
        fit = self._winner()
        returns, volatility = map(fit._as_drawn, (fit.returns, fit.conditional_volatility))
        turbulent = self.fits[self._shading]._turbulence() if self._shading else None
        breaks = self.breaks.positions.tolist() if self.breaks else ()
        ax = axes(ax)
        figures.history(ax, returns, volatility, turbulent, breaks, self._subject.unit)
        return self._titled(ax, self._best_name)

    def plot_autocorrelation(self, *, ax: "Axes | None" = None) -> "Axes":
        """The autocorrelation of absolute returns, against what each leading model implies."""
        table = self._required("autocorrelation")
        ax = axes(ax, SQUARE)
        figures.autocorrelation(ax, table)
        return self._titled(ax)

    def plot_memory(self, *, ax: "Axes | None" = None) -> "Axes":
        """d with its interval under each treatment of structural change."""
        if self.memory.empty:
            raise InputError("No model with long memory was fitted, so there is no d to draw.")
        ax = axes(ax, SQUARE)
        figures.memory(ax, self.memory)
        return self._titled(ax)

    def plot_intercepts(self, *, ax: "Axes | None" = None) -> "Axes":
        """The intercepts that move with time, each as a multiple of its usual level."""
        paths = self._intercepts()
        if paths.empty:
            raise InputError("No model with a moving intercept, such as A-FIGARCH, was fitted.")
        ax = axes(ax)
        figures.relative_paths(ax, paths)
        return self._titled(ax)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Axes":
        """The winner's `Fit.plot_qq`."""
        return self._winner().plot_qq(ax=ax)

    def plot_forecast(self, *, ax: "Axes | None" = None) -> "Axes":
        """The winner's fan for the cumulative return."""
        self._required("forecast")
        recent, bands = self._fan
        ax = axes(ax, SQUARE)
        figures.fan(ax, recent, bands, self._subject.unit, f"{self._subject.step}s")
        return self._titled(ax, self._best_name)

    def plot_backtest(self, *, ax: "Axes | None" = None) -> "Axes":
        """The best model's out-of-sample VaR, with the breaches of the 1% level marked."""
        backtest, drawn = self._required("backtest"), self._winner()._as_drawn
        days = backtest.forecasts[self._checked]
        made = days["variance"].notna().to_numpy()
        limits = {level: drawn(days[level_name("VaR", level)])[made] for level in backtest.levels}
        ax = axes(ax)
        figures.breaches(ax, drawn(days["returns"])[made], limits, self._subject.unit)
        return self._titled(ax, self._checked)

    def __repr__(self) -> str:
        from longvol.workflows.analyze.screen import screen_text

        return screen_text(self)

    def _repr_html_(self) -> str:
        from longvol.report.page import notebook_html
        from longvol.workflows.analyze.sections import notebook_page

        return notebook_html(notebook_page(self))

    @property
    def _best_name(self) -> str | None:
        return next((name for name, fit in self.fits.items() if fit is self.best), None)

    @property
    def _shading(self) -> str | None:
        """The best model with regimes."""
        return next((name for name, fit in self.fits.items() if fit._spec.regimes > 1), None)

    @property
    def _checked(self) -> str | None:
        """The best model that has out-of-sample forecasts."""
        forecasts = self.backtest.forecasts if self.backtest else {}
        return next((name for name, days in forecasts.items() if "variance" in days), None)

    def _intercepts(self) -> pd.DataFrame:
        """On the scale of a variance, so that the families compare. Flat only if none moves."""
        paths = {}
        for name, fit in self.fits.items():
            part = fit._spec.intercept
            if part and not isinstance(part, States):
                path = fit.intercept
                path = np.exp(path - path.max()) if fit._spec.variance.log_intercept else path
                paths[name] = (path / path.mean()).to_numpy() if path.any() else np.ones(len(path))
        moving = {name: path for name, path in paths.items() if np.ptp(path) > 1e-9}
        return pd.DataFrame(moving or paths, self._index)

    def _winner(self) -> Fit:
        if self.best is None:
            raise InputError("No model could be fitted, so there is nothing to draw. See table.")
        return self.best

    def _required(self, name: str) -> Any:
        if name in self.omitted:
            raise InputError(f"This analysis has no {name}. {self.omitted[name]}")
        return getattr(self, name)

    def _titled(self, ax: "Axes", model: str | None = None) -> "Axes":
        return figures.title(ax, self._subject.name, model)
