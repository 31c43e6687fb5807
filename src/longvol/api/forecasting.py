"""A fit's view of the future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from longvol.api.estimates import Estimates
from longvol.api.inputs.data import Data, Regressors, as_regressors, as_table
from longvol.api.inputs.paired import tail_probability
from longvol.arrays import Floats
from longvol.checks import one_of, random_seed, whole_number
from longvol.errors import InputError
from longvol.inference.forecast.columns import forecast_columns
from longvol.inference.forecast.predictive import Chain, Future, Outlook, Residuals
from longvol.inference.likelihood.sample import Carry
from longvol.parts.intercepts import States
from longvol.text import label

LEVELS = (0.01, 0.05)
METHODS = ("simulation", "bootstrap")
VAR_METHODS = ("quantile", "scaled")
SIMULATIONS = 10_000
MAX_HORIZON = 5000
MAX_LEVELS = 100
MAX_SIMULATED = 50_000_000
_SMALLEST_LEVEL = 1e-9
_FEWEST_IN_TAIL = 5


class Forecasting(Estimates):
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
        """Forecast the returns after the last one: their variance, value at risk and shortfall.

        The first step is exact. Later variances are exact where the recursion is linear in
        squared returns, as in GARCH and FIGARCH with or without regimes; the rest is simulated.

        Parameters
        ----------
        horizon
            How many returns ahead, up to 5,000.
        levels
            Tail probabilities for VaR and ES, such as 0.01 for 99% confidence. May be empty.
        method
            Where shocks come from: the model's distribution ("simulation"), or its standardised
            residuals ("bootstrap", which is filtered historical simulation).
        simulations
            The number of paths. Times the horizon, it may reach 50 million.
        seed
            Seeds the paths.
        var_method
            "quantile" takes VaR from the predictive distribution. "scaled" multiplies the
            innovations' quantile by the volatility, as the MSST paper does.
        mean_x, variance_x
            The model's regressors, a row for each step. With ``x_lag=1`` the first row is that of
            the origin. From a table with dates, the rows that are needed are picked.
        times
            The time stamps of the bars ahead, for a model with ``seasonal=True``. By default they
            follow the market's usual week, which knows no holidays.

        Returns
        -------
        DataFrame
            A row for each ``horizon``. ``origin`` is the label of the last return seen. ``mean``,
            ``variance``, ``volatility``, ``VaR_0.01``, ``ES_0.01`` and so on describe that step's
            return, and the ``cumulative_`` columns the sum of the returns up to it. VaR and ES
            are returns, so losses are negative. ``regime_1``, ... are probabilities.
        """
        request = Request.checked(horizon, levels, method, simulations, seed, var_method)
        return request.table(self, mean_x=mean_x, variance_x=variance_x, times=times)


@dataclass(frozen=True)
class Request:
    """The options of a forecast, which can be checked before anything is fitted."""

    horizon: int
    levels: tuple[float, ...]
    resampling: bool
    simulations: int
    seed: int | None
    scaled: bool

    @classmethod
    def checked(
        cls,
        horizon: int = 1,
        levels: Any = LEVELS,
        method: str = "simulation",
        simulations: int = SIMULATIONS,
        seed: int | None = 0,
        var_method: str = "quantile",
    ) -> Self:
        horizon, levels = whole_number(horizon, "horizon", 1, MAX_HORIZON), as_levels(levels)
        resampling = one_of(method, "method", METHODS) == "bootstrap"
        scaled = one_of(var_method, "var_method", VAR_METHODS) == "scaled"
        if resampling and scaled:
            raise InputError("var_method='scaled' uses the model's quantiles, not the bootstrap's.")
        simulations = whole_number(
            simulations, f"simulations at a horizon of {horizon:,}", 100, MAX_SIMULATED // horizon
        )
        if horizon > 1 and not scaled:
            _require_tail(levels, simulations, "simulated paths", "more simulations")
        return cls(horizon, levels, resampling, simulations, random_seed(seed), scaled)

    def table(
        self,
        fit: Estimates,
        draws: Sequence[tuple[Floats, Carry]] = (),
        mean_x: Any = None,
        variance_x: Any = None,
        times: Any = None,
    ) -> pd.DataFrame:
        """`draws` replace the fit's parameters: each has a vector and the filter's last state."""
        fit._refuse_look_ahead("forecast")
        if self.resampling:
            _require_tail(self.levels, fit.nobs, "residuals", "method='simulation'")
        future, labels_ahead = future_of(fit, self.horizon, mean_x, variance_x, times)
        residuals = _residuals(fit) if self.resampling else None
        outlooks = [
            Outlook(fit._layout, theta, carry, future, residuals)
            for theta, carry in draws or [(fit._estimate.theta, fit._carry)]
        ]
        with np.errstate(over="ignore", invalid="ignore"):
            columns = forecast_columns(
                outlooks, self.levels, self.simulations, self.seed, scaled=self.scaled
            )
        if not np.isfinite(list(columns.values())).all():
            raise InputError(
                "The forecast overflows, because the model is explosive at these parameters. "
                "Shorten the horizon, and see stability()."
            )
        steps = pd.RangeIndex(1, self.horizon + 1, name="horizon")
        labels = {"origin": [fit._tracks[-1].data.index[-1]] * self.horizon}
        labels |= {"time": list(labels_ahead)} if fit._spec.seasonal else {}
        # Stamps are kept as objects, because table.round() warns about columns of dates.
        stamps = {name: pd.Series(items, steps, object) for name, items in labels.items()}
        return pd.DataFrame(stamps | columns, steps)


def forecast_table(
    fit: Estimates, draws: Sequence[tuple[Floats, Carry]], horizon: int = 1, **options: Any
) -> pd.DataFrame:
    """`Fit.forecast`, pooled over parameter vectors, each with the filter's last state at it."""
    future = {name: options.pop(name, None) for name in ("mean_x", "variance_x", "times")}
    return Request.checked(horizon, **options).table(fit, draws, **future)


def as_levels(levels: Any) -> tuple[float, ...]:
    """One tail probability or several, without repeats."""
    given = levels if np.iterable(levels) and not isinstance(levels, str) else [levels]
    # Rounding makes 1 - 0.99 the same level as 0.01.
    found = [float(f"{tail_probability(level, 'Each of levels'):.12g}") for level in given]
    if len(found) > MAX_LEVELS or min(found, default=1) < _SMALLEST_LEVEL:
        raise InputError(f"Give at most {MAX_LEVELS} levels, none below {_SMALLEST_LEVEL:g}.")
    return tuple(dict.fromkeys(found))


def _require_tail(levels: tuple[float, ...], count: int, what: str, fix: str) -> None:
    if min(levels, default=1) * count < _FEWEST_IN_TAIL - 1e-9:
        raise InputError(
            f"Fewer than {_FEWEST_IN_TAIL} of the {count:,} {what} lie beyond the level "
            f"{min(levels):g}, too few for VaR and ES. Use {fix} or a higher level."
        )


def future_of(
    fit: Estimates, horizon: int, mean_x: Any, variance_x: Any, times: Any
) -> tuple[Future, pd.Index]:
    """Everything about the days to forecast but their returns, and the days' labels."""
    last, seasonality = fit._tracks[-1].data, fit._stages.seasonality
    index, factors = pd.RangeIndex(1, horizon + 1), None
    if seasonality:
        origin = last.index[-1]
        index = seasonality.next_times(origin, horizon) if times is None else _stamps(times)
        factors = seasonality.factors(index, origin)
        if len(index) != horizon or index.has_duplicates or origin in index:
            raise InputError(f"times must hold {horizon:,} stamp(s), all after {label(origin)}.")
    elif times is not None:
        raise InputError("times has no effect without seasonal=True. Leave it out.")
    tables = [
        _future_rows(x, what, getattr(fit._spec, what), last, index)
        for what, x in (("mean_x", mean_x), ("variance_x", variance_x))
    ]
    days = Data(np.zeros(horizon), index, None, tables[0], tables[1], factors=factors)
    return Future(days.sample(), days.scales, _label_chain(fit)), index


def _stamps(times: Any) -> pd.Index:
    try:
        return pd.Index(times)
    except (TypeError, ValueError):
        raise InputError("times must be a DatetimeIndex or a list of time stamps.") from None


def _future_rows(
    x: Any, what: str, names: tuple[str, ...], last: Data, index: pd.Index
) -> Regressors:
    if x is None and not names:
        return as_regressors(None, what, index)
    if not names:
        raise InputError(f"The model was fitted without {what}. Leave it out.")
    origin = last.index[-1]
    wanted = (
        f"The forecast needs {what}= with {len(index):,} row(s) of {', '.join(names)}, starting "
        f"{'at' if last.x_lag else 'after'} {label(origin)}"
    )
    if x is None:
        raise InputError(f"{wanted}. Pass the values that you know or assume.")
    if isinstance(x, dict):
        x = as_table(x, what)
    if isinstance(getattr(x, "index", None), pd.DatetimeIndex | pd.PeriodIndex):
        try:
            x = x[x.index >= origin if last.x_lag else x.index > origin].sort_index()
        except TypeError:
            raise InputError(f"{wanted}, but its dates are of another kind or zone.") from None
        if len(x) < len(index) or (last.x_lag and x.index[0] != origin):
            raise InputError(f"{wanted}, but its dates do not cover them. Add the rows.")
        x = x.iloc[: len(index)]
        index = x.index
    return as_regressors(x, what, index).arranged(names, what)


def _label_chain(fit: Estimates) -> Chain | None:
    """The last segment holds. The next state is known, and later ones move as in the sample."""
    spec, first_stage = fit._spec, fit._stages.first_stage
    if not (isinstance(spec.intercept, States) and first_stage):
        held = Chain(np.array([spec.variants - 1]), np.ones(1), np.ones((1, 1)))
        return held if spec.labelled else None
    from longvol.api.fit import state_labels

    labels, count = np.asarray(fit._tracks[0].data.labels), spec.variants
    moves = np.bincount(labels[:-1] * count + labels[1:], minlength=count**2).reshape(count, count)
    # A state that the sample never left is taken to last.
    moves = moves + np.diag(moves.sum(axis=1) == 0)
    known = state_labels(spec.intercept, first_stage._carry.predicted[:1])[0]
    return Chain(np.arange(count), np.eye(count)[known], moves / moves.sum(axis=1, keepdims=True))


def _residuals(fit: Estimates) -> Residuals:
    """Each regime's own, weighted by the probability that it drew them."""
    shocks = fit._joined("resid") / np.sqrt(fit._joined("variance"))
    if fit._spec.regimes == 1:
        return Residuals.standardised(shocks, np.ones(shocks.shape))
    return Residuals.standardised(shocks, fit.regime_probabilities().to_numpy().T + 1e-300)
