"""A fit's parameters, their uncertainty and its information criteria."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from longvol.api.filtered import Filtered
from longvol.api.labels import text_index
from longvol.checks import real_number
from longvol.inference.estimate.notes import OUTLIER
from longvol.report.summary import Summary, coefficient_table
from longvol.text import label

if TYPE_CHECKING:
    from longvol.api.fit import Fit
    from longvol.api.model import Model


class Estimates(Filtered):
    @property
    def model(self) -> "Model":
        """The model, with the harmonics, transitions or breaks that the data chose."""
        from longvol.api.model import model_of

        return model_of(self._spec)

    @property
    def status(self) -> str:
        """One of "converged", "boundary" and "failed"; "fixed" where the parameters were given."""
        return self._estimate.status

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before trusting this fit, in words."""
        estimated = len(self._tracks[0].data)
        appended = (
            f"The last {self.nobs - estimated:,} return(s) were appended; the parameters come "
            f"from the first {estimated:,}.",
        )
        if self.nobs == estimated:
            return self._estimate.notes
        shocks = self.std_resid.iloc[estimated:].abs()
        wild = (
            f"The appended return at {label(shocks.idxmax())} is {shocks.max():.3g} standard "
            "deviations from its forecast. Check that it is no price, misprint or other unit.",
        )
        return self._estimate.notes + appended + wild * bool(shocks.max() > OUTLIER)

    @property
    def params(self) -> pd.Series:
        """The parameters, fixed ones included, in the units of the returns."""
        names = text_index(self._layout.names)
        return pd.Series(self._estimate.theta, names, name="params", copy=True)

    @property
    def param_cov(self) -> pd.DataFrame:
        """The covariance of the estimates, of the kind that `cov_type` asked for."""
        names = self._layout.names
        return pd.DataFrame(self._estimate.covariance, names, names, copy=True)

    @property
    def cov_type(self) -> str | None:
        """One of "robust", "hessian" and "opg"; None where the parameters were given."""
        return self._cov_type

    @property
    def std_err(self) -> pd.Series:
        """Standard errors. One is NaN only for a reason that `notes` gives."""
        errors = np.sqrt(self._estimate.covariance.diagonal())
        return pd.Series(errors, text_index(self._layout.names), name="std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate divided by its standard error."""
        return (self.params / self.std_err).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values for each parameter being zero."""
        return (2 * special.ndtr(-self.tvalues.abs())).rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals of level 1 - alpha, as columns lower and upper."""
        half = -special.ndtri(real_number(alpha, "alpha", 1e-12, 1) / 2) * self.std_err
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def num_params(self) -> int:
        """The free parameters, with those of a first stage or a seasonal factor."""
        return len(self._layout.free) + self._stages.parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better."""
        return 2 * self.num_params - 2 * self.loglikelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion; lower is better."""
        return math.log(self.nobs) * self.num_params - 2 * self.loglikelihood

    @property
    def looks_ahead(self) -> bool:
        """Whether smoothed states let each day's variance see that day's and later returns."""
        return self._spec.looks_ahead

    @property
    def first_stage(self) -> "Fit | None":
        """The fit that gave a two-stage model its states or breaks."""
        return self._stages.first_stage

    @property
    def selection(self) -> pd.DataFrame | None:
        """A row for each number of harmonics or transitions tried, if the data chose it."""
        table = self._stages.selection
        return None if table is None else table.copy()

    @property
    def seasonal_factors(self) -> pd.DataFrame | None:
        """The time-of-day factors of a model with ``seasonal=True``."""
        return self._stages.seasonality.table() if self._stages.seasonality else None

    def summary(self) -> Summary:
        """The estimates, criteria and notes; prints as text and shows as HTML in a notebook."""
        spec, name = self._spec, self._tracks[0].data.name
        first, last = self._tracks[0].data.index[0], self._tracks[-1].data.index[-1]
        title = f"{self.model.name} with {spec.dist} innovations"
        facts = {
            "returns": f"{self.nobs:,}, {label(first)} to {label(last)}",
            "status": self.status,
            **({"errors": self._cov_type} if self._cov_type else {}),
            "log-likelihood": f"{self.loglikelihood:.2f}",
            "AIC": f"{self.aic:.2f}",
            "BIC": f"{self.bic:.2f}",
        }
        if spec.regimes > 1:
            facts["expected durations"] = ", ".join(f"{n:.1f}" for n in self.expected_durations)
        columns = {"estimate": self.params, "std_err": self.std_err, "z": self.tvalues}
        table = self.conf_int().assign(**columns, pvalue=self.pvalues)
        fixed = [self._layout.names[i] for i in self._layout.fixed]
        title += "" if name is None else f", on {name}"
        return Summary(title, facts, (coefficient_table(table, fixed),), self.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
