"""Models: what is to be fitted, simulated or sampled, before any data."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from longvol.api.fit import Fit
from longvol.api.fitting import fit_data, fix_data
from longvol.api.inputs.data import as_data
from longvol.api.parts import VariancePart
from longvol.api.sampling import Sampling
from longvol.api.simulation import MAX_SIMULATED, simulate
from longvol.checks import one_of, random_seed, real_number, whole_number
from longvol.errors import InputError, warn_of_convergence
from longvol.families.catalog import variance_part
from longvol.inference.estimate.covariance import COV_TYPES
from longvol.models.layout import layout_of
from longvol.models.options import build_spec, usual_news_limit, usual_switching
from longvol.models.presets import name_of, preset_spec
from longvol.models.spec import Spec
from longvol.models.values import as_mapping
from longvol.parts.intercepts import Intercept

if TYPE_CHECKING:
    from longvol.api.stability import Stability

Params: TypeAlias = Mapping[str, float] | pd.Series
FIT_OPTIONS = ("cov_type", "mean_x", "variance_x", "x_lag", "effort", "warm_start")


class Model(Sampling):
    """A mean, a variance, an intercept, regimes and a distribution. It is immutable.

    `model` gives the named ones.

    Parameters
    ----------
    variance
        A part such as ``FIGARCH()`` or ``GARCH(p=2)``, or the name of one: ARCH, GARCH, IGARCH,
        EWMA, GJR-GARCH, TARCH, APARCH, FIGARCH, HYGARCH, FIAPARCH, HYAPARCH, EGARCH, FIEGARCH,
        HYEGARCH, ST-GARCH, ST-HYGARCH, MIX-HYGARCH or constant.
    intercept
        `Fourier`, `Transitions`, `Segments` or `States`; by default omega is constant.
    dist
        "normal", "t", "skewt", "ged" or "skewged".
    mean
        "constant" or "zero".
    ar, ma
        The orders of ARMA terms in the mean, up to 32. mu is then the intercept, as in arch.
    in_mean
        Adds kappa times the "variance", the "volatility" or the "log" variance to the mean.
    regimes
        From 1 to 4.
    switching
        The parameters that take a value in each regime. By default omega does; in a blend, all
        but those of the mean.
    fixed
        Parameters to hold, as in ``{"phi": 0}``. A name without a suffix holds it in all regimes.
    truncation
        Cuts the fractional filter at this many lags, for replication. By default it is not cut.
    presample
        The variance before the sample, in the level family and blends. By default it is the mean
        squared residual.
    news_limit
        Clips z where it enters the EGARCH family's recursion. The default is 10 with regimes and
        no limit (``math.inf``) without.
    min_stay
        The least probability with which each regime continues.
    seasonal
        Divides intraday returns by a time-of-day factor, estimated first.
    """

    __slots__ = ("_spec",)

    def __init__(
        self,
        variance: VariancePart | str,
        *,
        intercept: Intercept | None = None,
        dist: str = "t",
        mean: str = "constant",
        ar: int = 0,
        ma: int = 0,
        in_mean: str | None = None,
        regimes: int = 1,
        switching: Sequence[str] | None = None,
        fixed: Params | None = None,
        truncation: int | None = None,
        presample: float | None = None,
        news_limit: float | None = None,
        min_stay: float | None = None,
        seasonal: bool = False,
    ) -> None:
        self._spec = build_spec(
            variance._variance if isinstance(variance, VariancePart) else variance,
            intercept=intercept,
            dist=dist,
            mean=mean,
            ar=ar,
            ma=ma,
            in_mean=in_mean,
            regimes=regimes,
            switching=switching,
            fixed=fixed,
            truncation=truncation,
            presample=presample,
            news_limit=news_limit,
            min_stay=min_stay,
            seasonal=seasonal,
        )

    @property
    def name(self) -> str:
        """The named model that this one is, or is nearest to. Options do not show in it."""
        return name_of(self._spec)

    @property
    def intercept(self) -> Intercept | None:
        """The intercept part; on a fit's model it has the size or the breaks that were chosen."""
        return self._spec.intercept

    @property
    def parameter_names(self) -> list[str]:
        """In order. Regressors and terms that the data are still to choose are not among them."""
        return list(layout_of(self._spec).names)

    def fit(
        self,
        returns: Any,
        *,
        cov_type: str = "robust",
        mean_x: Any = None,
        variance_x: Any = None,
        x_lag: int = 0,
        effort: float = 1.0,
        warm_start: Fit | None = None,
    ) -> Fit:
        """Estimate by maximum likelihood, from many starts and from the fits of nested models.

        Parameters
        ----------
        returns
            A pandas or polars Series, an array or a list, in any unit.
        cov_type
            "robust" (sandwich), "hessian" or "opg" (outer product of the scores).
        mean_x, variance_x
            Regressors of the mean and of the intercept. pandas tables are aligned by index.
        x_lag
            Which row explains a return: 0 for the row of its own date, which must be known
            beforehand (an event dummy), or 1 for that of the return before (a VIX close).
        effort
            Multiplies the number of starts, from 0 to 100.
        warm_start
            A fit of this model to similar returns. Its optimum is followed instead of searching,
            which is much faster, but blind to a better optimum elsewhere.
        """
        if not isinstance(warm_start, Fit | None):
            raise InputError("warm_start must be a Fit of this model.")
        if warm_start and warm_start.model.name != self.name:
            raise InputError(f"warm_start is a fit of {warm_start.model.name}, not {self.name}.")
        result = fit_data(
            self._spec,
            as_data(returns, mean_x, variance_x, x_lag),
            *checked_settings(cov_type, effort),
            warm_start,
        )
        if result.status == "failed":
            warn_of_convergence(f"{self.name} failed. {result.notes[0]}")
        return result

    def fix(
        self,
        returns: Any,
        params: Params,
        *,
        mean_x: Any = None,
        variance_x: Any = None,
        x_lag: int = 0,
    ) -> Fit:
        """Run the filter at given parameters. Any first stage or seasonality is estimated.

        `params` maps names to values; the other arguments are those of `fit`.
        """
        return fix_data(self._spec, as_data(returns, mean_x, variance_x, x_lag), as_mapping(params))

    def simulate(
        self,
        params: Params,
        nobs: int = 1000,
        *,
        burn: int = 2000,
        seed: int | np.random.Generator | None = None,
        omega: Any = None,
        states: Any = None,
        mean_x: Any = None,
        variance_x: Any = None,
    ) -> pd.DataFrame:
        """Simulate returns, with the active regime (from 1) and its volatility.

        The level family starts from the model's ``presample``, or else from omega / (1 - beta).
        A model whose omega is zero has no scale of its own, and starts from a variance of 1.

        Parameters
        ----------
        params
            Values by name. They also set an open number of harmonics, transitions or segments;
            segments without given breaks are equally long.
        nobs, burn
            The length kept, and that discarded before it, during which the intercept and the
            regressors stay at their first values.
        seed
            A whole number or a NumPy generator. Without one, every call gives another series.
        omega
            An intercept for each observation, in place of the constant one.
        states
            A regime or state for each observation, from 1. Without it, regimes follow their chain,
            and the states of a two-stage model a chain that stays with probability 0.99.
        mean_x, variance_x
            Regressors, a row for each observation.
        """
        return simulate(
            self._spec,
            as_mapping(params),
            whole_number(nobs, "nobs", 1, MAX_SIMULATED),
            whole_number(burn, "burn", 0, MAX_SIMULATED),
            seed
            if isinstance(seed, np.random.Generator)
            else np.random.default_rng(random_seed(seed)),
            omega=omega,
            states=states,
            mean_x=mean_x,
            variance_x=variance_x,
        )

    def stability(self, params: Params) -> "Stability":
        """Whether the variance is finite at these parameters: `stable`, `radius` and `variance`."""
        from longvol.api.stability import stability_at

        return stability_at(self._spec, as_mapping(params))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash(self._spec)

    def __repr__(self) -> str:
        spec = self._spec
        shown = {
            field.name: getattr(spec, field.name)
            for field in fields(spec)
            if field.default is not MISSING and getattr(spec, field.name) != field.default
        }
        if spec.switching == usual_switching(spec):
            shown.pop("switching", None)
        else:
            shown["switching"] = tuple(sorted(spec.switching))
        shown.pop("news_limit", None)
        if spec.news_limit != usual_news_limit(spec):
            shown["news_limit"] = spec.news_limit
        if spec.fixed:
            shown["fixed"] = dict(spec.fixed)
        part = spec.variance
        usual = part == variance_part(part.name)
        variance = repr(part.name if usual else VariancePart(part))
        options = "".join(f", {name}={value!r}" for name, value in shown.items())
        return f"Model({variance}{options})"


def checked_settings(cov_type: Any, effort: Any) -> tuple[str, float]:
    """The kind of standard error, for which arch's "classic" is accepted too, and the effort."""
    classic = isinstance(cov_type, str) and cov_type.lower() == "classic"
    kind = one_of("hessian" if classic else cov_type, "cov_type", COV_TYPES)
    return kind, real_number(effort, "effort", 0, 100)


def model_of(spec: Spec) -> Model:
    """Regressors belong to the data, so a Model does not keep their names."""
    made = object.__new__(Model)
    made._spec = replace(spec, mean_x=(), variance_x=())
    return made


def as_model(given: Model | str, **options: Any) -> Model:
    """A Model as it is, or a name with its options."""
    if not isinstance(given, Model):
        return model(given, **options)
    if options:
        raise InputError(
            f"A Model is already complete, so {', '.join(options)} cannot be applied. "
            "Give the options when you make it, or pass a name."
        )
    return given


def model(name: str, **options: Any) -> Model:
    """A named model, such as "FIGARCH" or "MRS-V-FIEGARCH". Case does not matter.

    The prefixes A-, TV-, NPCPM-, 3S- and 2S- go before any variance, as in "TV-EGARCH".

    Parameters
    ----------
    **options
        Those of `Model`; the orders ``p`` and ``q``; and those of the name's intercept part:
        ``harmonics`` or ``transitions`` and ``select``; ``breaks`` or ``arl0``; ``states`` and
        ``thresholds``. An option that the model does not use is an error.
    """
    return model_of(preset_spec(name, options))


def fit(returns: Any, model: Model | str = "FIGARCH", **options: Any) -> Fit:
    """Fit a model in one call. The options are those of `model` and of `Model.fit`."""
    settings = {name: options.pop(name) for name in FIT_OPTIONS if name in options}
    return as_model(model, **options).fit(returns, **settings)
