"""The result of sampling a model's posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longvol.api.filtered import PROBABILITY_KINDS
from longvol.api.fit import Fit
from longvol.api.fitting import LOOK_AHEAD, Prepared, fix_prepared
from longvol.api.forecasting import LEVELS, SIMULATIONS, forecast_table
from longvol.arrays import Floats
from longvol.checks import one_of, real_number, suggestion
from longvol.errors import InputError
from longvol.inference.bayes import mixing
from longvol.inference.bayes.chains import Draws
from longvol.inference.bayes.notes import thinned
from longvol.inference.bayes.nuts import bayes_extra
from longvol.inference.bayes.priors import Prior
from longvol.inference.dynamics.stability import stability_of_draws
from longvol.inference.estimate.notes import about_returns
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.report.summary import Summary
from longvol.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from longvol.api.model import Model

# How many draws, evenly spread, stand for all where each one needs a pass over the returns.
_FILTERED_DRAWS = 500
_STABILITY_DRAWS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a model's parameters, given a series. It is immutable and pickles.

    `Model.sample` makes one.
    """

    method: str
    """The sampler: "nuts" or "griddy-gibbs"."""
    _fit: Fit
    """By maximum likelihood; it holds the data and any earlier stage."""
    _priors: dict[int, Prior]
    _draws: Draws
    _troubles: tuple[str, ...]
    _remarks: tuple[str, ...]

    @property
    def model(self) -> "Model":
        """The model, with the harmonics, transitions or breaks that the data chose."""
        return self._fit.model

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each chain and draw, and a column for each free parameter."""
        chains, draws, _ = self._draws.theta.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        return pd.DataFrame({name: each.ravel() for name, each in self._columns.items()}, index)

    @property
    def priors(self) -> pd.DataFrame:
        """Each free parameter's prior: its ``distribution``, cut to ``lower`` and ``upper``."""
        rows = [(str(prior), prior.lower, prior.upper) for prior in self._priors.values()]
        return pd.DataFrame(rows, list(self._columns), ["distribution", "lower", "upper"])

    @property
    def converged(self) -> bool:
        """False if the sampler's diagnostics speak against the draws; `notes` then says why."""
        return not self._troubles

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before trusting these draws, in words."""
        fit = self._fit
        staged = (
            "The states, breaks, number of intercept terms or time-of-day factor were estimated "
            "first and then held, so the posterior leaves out their uncertainty."
        )
        return (
            *self._troubles,
            *[LOOK_AHEAD] * fit.looks_ahead,
            *self._remarks,
            *[staged] * bool(fit._stages.parameters or fit._stages.selection is not None),
            *about_returns(fit._tracks[0].data.sample(), fit._index),
        )

    @cached_property
    def stability_probability(self) -> float:
        """The share of draws at which the model is stable, as `Fit.stability` judges it."""
        draws = thinned(self._draws.theta, _STABILITY_DRAWS)
        return float(np.mean(stability_of_draws(self._fit._layout, draws)[1]))

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each free parameter.

        The columns are the ``mean`` and ``sd``; ``lower`` and ``upper``, which leave alpha / 2 of
        the draws on each side; ``mcse``, the Monte Carlo error of the mean; the effective sample
        sizes ``ess_bulk`` and ``ess_tail``; and ``r_hat``.
        """
        tail = real_number(alpha, "alpha", 1e-12, 1) / 2
        rows = {
            name: {
                "mean": draws.mean(),
                "sd": draws.std(ddof=1),
                "lower": np.quantile(draws, tail),
                "upper": np.quantile(draws, 1 - tail),
                "mcse": mixing.mean_error(draws),
                "ess_bulk": mixing.bulk_size(draws),
                "ess_tail": mixing.tail_size(draws),
                "r_hat": mixing.r_hat(draws),
            }
            for name, draws in self._columns.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """The probability of each regime on each day, averaged over the draws; calm regime first.

        Parameters
        ----------
        kind
            As in `Fit.regime_probabilities`. The draws themselves have seen the whole sample.
        """
        kind = one_of(kind, "kind", PROBABILITY_KINDS)
        labelled = self._fit.regime_probabilities(kind)
        total = np.zeros(labelled.T.shape)
        for _, likelihood in self._filters():
            if kind == "smoothed":
                total += likelihood.smoothed()
            else:
                evidence = likelihood.evidence if kind == "filtered" else 1.0
                total += likelihood.predicted[:, :-1] * evidence
        return pd.DataFrame((total / total.sum(axis=0)).T, labelled.index, labelled.columns)

    def forecast(
        self,
        horizon: int = 1,
        *,
        levels: float | Sequence[float] = LEVELS,
        method: str = "simulation",
        simulations: int = SIMULATIONS,
        seed: int | None = 0,
        var_method: str = "quantile",
        mean_x: Any = None,
        variance_x: Any = None,
        times: Any = None,
    ) -> pd.DataFrame:
        """`Fit.forecast` from the posterior predictive distribution, a mixture over the draws."""
        return forecast_table(
            self._fit,
            [(theta, likelihood.carry()) for theta, likelihood in self._filters()],
            horizon,
            levels=levels,
            method=method,
            simulations=simulations,
            seed=seed,
            var_method=var_method,
            mean_x=mean_x,
            variance_x=variance_x,
            times=times,
        )

    def to_fit(self) -> Fit:
        """The `Fit` at the posterior mean, which appends, saves and plots like any other."""
        fit = self._fit
        ready = Prepared(fit._spec, fit._tracks[0].data, fit._stages, ())
        try:
            fixed = fix_prepared(ready, self.draws.mean().to_dict())
        except InputError as error:
            raise InputError(
                "The posterior mean lies between the draws, where the model cannot run. Give a "
                f"row of draws to the model's fix() instead. {error}"
            ) from None
        note = "The parameters are posterior means; the posterior's summary has their deviations."
        told = dict.fromkeys((note, *self.notes, *fixed.notes[1:]))
        return replace(fixed, _estimate=replace(fixed._estimate, notes=tuple(told)))

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics for ArviZ, which the ``bayes`` extra installs."""
        arviz = bayes_extra("arviz", "to_arviz()")
        groups = {
            "posterior": self._columns,
            "sample_stats": {name: each.copy() for name, each in self._draws.statistics.items()},
        }
        return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)

    def plot_trace(self, parameter: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each chain's path through one parameter's values."""
        from longvol.report.chains import draw_traces

        return draw_traces(self._column(parameter), parameter, ax)

    def plot_density(self, parameter: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one parameter's posterior density, and each chain's own estimate of it."""
        from longvol.report.chains import draw_density

        return draw_density(self._column(parameter), parameter, ax)

    @property
    def _columns(self) -> dict[str, Floats]:
        layout = self._fit._layout
        return {layout.names[i]: self._draws.theta[:, :, i].copy() for i in layout.free}

    def _column(self, name: str) -> Floats:
        columns = self._columns
        if not isinstance(name, str) or name not in columns:
            raise InputError(
                f"There are no draws of {name!r}.{suggestion(name, columns)} The free parameters "
                f"are {', '.join(columns)}."
            )
        return columns[name]

    def _filters(self) -> Iterator[tuple[Floats, Likelihood]]:
        """Some draws, each with one reused workspace that has just filtered the returns at it."""
        likelihood = Likelihood(self._fit._layout, self._fit._tracks[0].data.sample())
        for theta in thinned(self._draws.theta, _FILTERED_DRAWS):
            if np.isfinite(likelihood.value(theta)):
                yield theta, likelihood

    def _described(self) -> Summary:
        table, (chains, draws, _) = self.summary(), self._draws.theta.shape
        text = table[["mean", "sd", "lower", "upper"]].map(number)
        text = text.rename(columns={"lower": "2.5%", "upper": "97.5%"}).assign(
            ESS=table["ess_bulk"].map("{:,.0f}".format),
            **{"R-hat": table["r_hat"].map("{:.3f}".format)},
        )
        facts = {
            "returns": f"{self._fit.nobs:,}",
            "method": self.method,
            "draws": f"{chains} x {draws:,}",
            "converged": "yes" if self.converged else "no",
        }
        title = f"Posterior of {self.model.name} with {self._fit._spec.dist} innovations"
        return Summary(title, facts, (text,), self.notes)

    def __repr__(self) -> str:
        return self._described().as_text()

    def _repr_html_(self) -> str:
        return self._described().as_html()
