"""The forecasts of a backtest, and their scores and tests."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.results.forecasting import as_levels
from longvol.api.statistics import evaluation
from longvol.checks import one_of
from longvol.errors import InputError
from longvol.inference.forecast.columns import level_name
from longvol.report.terminal import bullets, table_text
from longvol.stats.coverage import basel_zone
from longvol.text import plain_table

_VARIANCE_LOSSES = ("qlike", "squared_error", "absolute_error")
_VAR_LOSSES = ("tick", "breach")
_TESTS = {
    "kupiec": "Kupiec",
    "independence": "Independence",
    "coverage": "Conditional coverage",
    "duration": "Discrete duration",
    "shortfall": "Expected shortfall",
}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`.

    Attributes
    ----------
    forecasts : dict of DataFrame
        For each model, a row for each day forecast: ``returns`` (what happened), ``mean``,
        ``variance``, ``log_score``, ``VaR_0.01``, ``ES_0.01`` and so on, and any regimes'
        predicted probabilities. A day is NaN only for a reason in `failures`.
    params : dict of DataFrame
        For each model, the parameters in use from each refit's first day on.
    failures : DataFrame
        A row for each window that failed: ``model``, its first day ``start``, ``days``, ``reason``.
    levels : tuple of float
    notes : tuple of str
    """

    forecasts: dict[str, pd.DataFrame]
    params: dict[str, pd.DataFrame]
    failures: pd.DataFrame
    levels: tuple[float, ...]
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model, over the days that all of them forecast.

        ``days``, ``failures``; the mean ``log_score`` (higher is better); ``qlike``, ``rmse`` and
        ``mae`` against squared returns. For each level, as in ``breaches_0.01``: ``breaches``,
        their ``rate``, the ``tick`` loss, the p-values of the ``kupiec``, ``independence``,
        conditional ``coverage``, discrete ``duration`` and expected ``shortfall`` tests, and the
        Basel ``zone``. Where a p-value is NaN, `tests` says why.
        """
        return self._table.copy()

    def tests(self, model: str, level: float | None = None) -> pd.DataFrame:
        """`var_tests` of one model, with statistics and notes. By default at the first level."""
        days, level = self._scored[one_of(model, "model", self._scored)], self._level(level)
        var, es = days[level_name("VaR", level)], days[level_name("ES", level)]
        return evaluation.var_tests(days["returns"], var, level=level, es=es)

    def losses(self, loss: str = "qlike", level: float | None = None) -> pd.DataFrame:
        """Each day's loss, with a column for each model. Lower is better.

        Parameters
        ----------
        loss
            "qlike", "squared_error" or "absolute_error" for the variance; "log_score", whose sign
            is changed; or "tick" or "breach" (the MSST paper's loss) for VaR.
        level
            The level of that VaR, by default the first.
        """
        loss = one_of(loss, "loss", (*_VARIANCE_LOSSES, "log_score", *_VAR_LOSSES))
        if loss in _VAR_LOSSES:
            level = self._level(level)
        elif level is not None:
            raise InputError(f"level has no effect on the {loss} loss. Leave it out.")
        daily = {
            name: -days[loss] if loss == "log_score" else _scores(days, level).daily[loss]
            for name, days in self._scored.items()
        }
        return pd.DataFrame(daily).rename_axis(columns="model")

    def comparison(
        self, loss: str = "qlike", level: float | None = None, *, seed: int = 0
    ) -> pd.DataFrame:
        """Test the models against each other, lowest loss first. The options are those of `losses`.

        Returns
        -------
        DataFrame
            The mean ``loss``; two-sided p-values against the first model, ``dm_pvalue``
            (Diebold-Mariano) and ``sign_pvalue``; and ``mcs_pvalue`` and ``included``, from the 90%
            model confidence set, whose bootstrap `seed` seeds.
        """
        daily = self.losses(loss, level)
        if daily.shape[1] < 2:
            raise InputError("A comparison needs the forecasts of two models or more.")
        found = evaluation.model_confidence_set(daily, seed=seed).sort_values("loss", kind="stable")
        best = daily[found.index[0]]
        for i, (name, test) in enumerate(
            {"dm": evaluation.diebold_mariano, "sign": evaluation.sign_test}.items()
        ):
            pvalues = [test(daily[one], best).pvalue for one in found.index]
            found.insert(1 + i, f"{name}_pvalue", pvalues)
        return found.rename(columns={"pvalue": "mcs_pvalue"})

    def __repr__(self) -> str:
        table = self._table
        scores = table[["log_score", "qlike", "rmse", "mae"]]
        blocks = [table_text(scores, {"log_score": ".4f", "qlike": ".4f"}, title=self.notes[0])]
        for level in self.levels:
            names = {level_name(stem, level): stem for stem in ("breaches", *_TESTS, "zone")}
            shown = table[list(names)].rename(columns=names)
            shown = shown.rename(columns={"independence": "indep."})
            expected = level * table["days"].max()
            title = f"{100 * level:g}% VaR: breaches ({expected:.1f} expected) and tests' p-values"
            formats = dict.fromkeys(shown.columns[1:-1], ".3f")
            blocks.append(table_text(shown, formats, title=title))
        remarks = list(self.notes[1:])
        for name, failed in self.failures.groupby("model", sort=False):
            first = failed["reason"].iloc[0]
            remarks.append(f"{name}: {len(failed):,} window(s) failed. The first: {first}")
        if table["days"].max() < len(next(iter(self.forecasts.values()))):
            remarks.append(f"Scores use the {table['days'].max():,} days that all models forecast.")
        return "\n\n".join(filter(None, [*blocks, bullets(remarks)]))

    def _repr_html_(self) -> str:
        return plain_table(self._table.T).to_html(
            border=0, na_rep="-", float_format="{:.4f}".format
        )

    @cached_property
    def _scored(self) -> dict[str, pd.DataFrame]:
        """The models that made forecasts, on the days that all of those did."""
        made = {name: days for name, days in self.forecasts.items() if "variance" in days}
        shared = np.all([days["variance"].notna() for days in made.values()], axis=0)
        return {name: days[shared] for name, days in made.items()}

    @cached_property
    def _table(self) -> pd.DataFrame:
        counts = ["days", "failures", *(level_name("breaches", level) for level in self.levels)]
        rows = [self._row(name) for name in self.forecasts]
        table = pd.DataFrame(rows, pd.Index(list(self.forecasts), name="model"))
        return table.astype(dict.fromkeys(counts, "Int64"))

    def _row(self, name: str) -> dict[str, Any]:
        days = self._scored.get(name, pd.DataFrame())
        row: dict[str, Any] = {"days": len(days), "failures": sum(self.failures["model"] == name)}
        row |= dict.fromkeys(("log_score", "qlike", "rmse", "mae"), math.nan)
        if len(days):
            row |= {"log_score": days["log_score"].mean(), **_scores(days, None).mean}
        for level in self.levels:
            found = dict.fromkeys(("breaches", "rate", "tick", *_TESTS, "zone"), math.nan)
            found |= self._var_row(name, level) if len(days) else {}
            row |= {level_name(stem, level): value for stem, value in found.items()}
        return row

    def _var_row(self, name: str, level: float) -> dict[str, Any]:
        days, pvalues = self._scored[name], self.tests(name, level)["pvalue"]
        breaches = (days["returns"] < days[level_name("VaR", level)]).to_numpy()
        return {
            "breaches": int(breaches.sum()),
            "rate": breaches.mean(),
            "tick": _scores(days, level).mean["tick"],
            **{stem: pvalues[test] for stem, test in _TESTS.items()},
            "zone": basel_zone(breaches, level),
        }

    def _level(self, level: float | None) -> float:
        wanted = self.levels[:1] if level is None else as_levels([level])
        if not wanted or wanted[0] not in self.levels:
            raise InputError(f"level must be among the backtest's levels, {self.levels}.")
        return wanted[0]


def _scores(days: pd.DataFrame, level: float | None) -> evaluation.ForecastLosses:
    """Of the variance, or of the VaR at a level."""
    # The square of a filter that was about to run away is rightly infinite.
    with np.errstate(over="ignore"):
        if level is None:
            return evaluation.forecast_losses(days["returns"], variance=days["variance"])
        var = days[level_name("VaR", level)]
        return evaluation.forecast_losses(days["returns"], var=var, level=level)
