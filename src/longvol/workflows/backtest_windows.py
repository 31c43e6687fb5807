"""One model's walk through a backtest: refit, forecast the days up to the next refit, move on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.fitting.data import Data
from longvol.inference.fitting.fitted import Fitted
from longvol.inference.fitting.stages import fit_data
from longvol.models.spec import NEWS_LIMIT, Spec
from longvol.parts.intercepts import Segments
from longvol.workflows.attempts import Failure, guarded


@dataclass(frozen=True)
class Window:
    """Estimate on the returns from `first` to before `start`, and forecast those before `stop`."""

    first: int
    start: int
    stop: int


@dataclass(frozen=True)
class Stretch:
    """What came of a window."""

    window: Window
    columns: dict[str, Floats] | None = None
    """The forecasts; None while there are no parameters to make them with."""
    params: dict[str, float] | None = None
    failure: str = ""
    """What went wrong, and what was done about it."""
    unconverged: Fitted | None = None
    """A failed fit, kept only until it is known whether there is an earlier one."""


@dataclass(frozen=True)
class Walk:
    """What all windows of a backtest share."""

    data: Data
    levels: tuple[float, ...]
    scaled: bool
    effort: float

    def block(self, task: tuple[Spec, Sequence[Window]]) -> tuple[list[Stretch], Fitted | None]:
        """Search afresh, then follow that optimum. Also gives the last fit, carried to the end."""
        spec, windows = task
        stretches, last = [], None
        for window in windows:
            fit = guarded(self._refit, spec, window, last)
            if isinstance(fit, Failure):
                stretch = Stretch(window, failure=fit.reason)
            elif fit.status == "failed":
                stretch = Stretch(window, failure=fit.notes[0], unconverged=fit)
            else:
                stretch, last = self._forecast(Stretch(window), fit)
            if stretch.columns is None and last is not None:
                stretch, last = self.without_refit(stretch, last)
            stretches.append(stretch)
        return stretches, last

    def without_refit(self, stretch: Stretch, last: Fitted | None) -> tuple[Stretch, Fitted | None]:
        """Forecast a failed window with the last parameters, or else with the best it found."""
        fit, reason = stretch.unconverged, stretch.failure
        if last is not None:
            kept = f"{reason} The last parameters were kept."
            return self._forecast(Stretch(stretch.window, failure=kept), last)
        if fit is None:
            return replace(
                stretch, failure=f"{reason} With no earlier fit, it has no forecast."
            ), None
        used = f"{reason} With no earlier fit, its own estimates were used."
        return self._forecast(Stretch(stretch.window, failure=used), fit)[0], None

    def _refit(self, spec: Spec, window: Window, last: Fitted | None) -> Fitted:
        spec, data = _within(spec, window), self.data.rows(window.first, window.start)
        fit = fit_data(spec, data, None, self.effort, last)
        if fit.status == "failed" and last is not None:
            return fit_data(spec, data, None, self.effort)
        return fit

    def _forecast(self, stretch: Stretch, fit: Fitted) -> tuple[Stretch, Fitted | None]:
        start, stop = stretch.window.start, stretch.window.stop
        stretch = replace(stretch, params=fit.params)
        try:
            columns, fit = self._carried(fit, start, stop)
        except InputError as error:
            return self._after_runaway(stretch, fit, str(error))
        return replace(stretch, columns=columns), fit

    def _after_runaway(
        self, stretch: Stretch, fit: Fitted, reason: str
    ) -> tuple[Stretch, Fitted | None]:
        """Earlier forecasts stand, as they would have in real time. Later ones clip the news."""
        start, stop = stretch.window.start, stretch.window.stop
        sound, broken = start, stop
        while broken - sound > 1:
            middle = (sound + broken) // 2
            failed = isinstance(guarded(self._carried, fit, start, middle), Failure)
            sound, broken = (sound, middle) if failed else (middle, broken)
        later = guarded(lambda: self._carried(fit.with_news_limit(), start, stop))
        columns: dict[str, Floats] = {}
        last, remedy = None, "have no forecast"
        if not isinstance(later, Failure):
            (columns, last), remedy = later, f"were forecast with news_limit={NEWS_LIMIT:g}"
        if sound > start:
            for name, values in self._carried(fit, start, sound)[0].items():
                columns.setdefault(name, np.full(stop - start, np.nan))[: sound - start] = values
        failure = f"{stretch.failure} {reason} The last {stop - sound:,} day(s) {remedy}."
        return replace(stretch, columns=columns, failure=failure.strip()), last

    def _carried(self, fit: Fitted, start: int, stop: int) -> tuple[dict[str, Floats], Fitted]:
        """Each day's forecast from the returns before it, and the fit after those days."""
        after = fit.extended(self.data.rows(start, stop))
        return after.latest_forecasts(self.levels, self.scaled), after


def _within(spec: Spec, window: Window) -> Spec:
    """Given breaks count from the start of the series; a window knows those inside it."""
    part = spec.intercept
    if not (isinstance(part, Segments) and part.breaks):
        return spec
    inside = [at - window.first for at in part.breaks if window.first < at < window.start]
    return replace(spec, intercept=Segments(inside))
