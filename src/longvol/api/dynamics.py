"""What a fit's parameters imply: stability and the response to news."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longvol.api.estimates import Estimates
from longvol.api.inputs.series import as_series
from longvol.errors import InputError
from longvol.parts.intercepts import States

if TYPE_CHECKING:
    from longvol.api.stability import Stability

_WIDEST_SHOCK = 100


class Dynamics(Estimates):
    def stability(self) -> "Stability":
        """Whether the variance is finite at the estimates: `stable`, `radius` and `variance`."""
        from longvol.api.stability import stability_of

        return stability_of(self._spec, self._estimate.theta, self._tracks[0].data.sample())

    def news_impact(self, shocks: Any = None) -> pd.DataFrame:
        """The next variance after each shock, when the past was at the sample's mean variance.

        There is a row per shock and the column "variance", or a column for each regime or state,
        which starts from its own mean variance. A moving intercept takes its last value.

        Parameters
        ----------
        shocks
            Residuals, in the units of the returns. By default, 201 values that reach five
            standard deviations each way.
        """
        from longvol.inference.dynamics.responses import news_impact
        from longvol.inference.dynamics.stability import last_label, resting_offset

        spec, track = self._spec, self._tracks[0]
        sample, variance = track.data.sample(), track.variance / track.data.scales**2
        given = sample.scale * np.linspace(-5, 5, 201) if shocks is None else shocks
        resid = as_series(np.atleast_1d(given), "shocks")[0]
        if not len(resid) or np.abs(resid).max() > _WIDEST_SHOCK * sample.scale:
            raise InputError(
                f"shocks must be one or more values within {_WIDEST_SHOCK} standard deviations "
                f"({_WIDEST_SHOCK * sample.scale:.3g}) of zero, in the units of the returns."
            )
        # Each curve: its variant, and the days and variances that give its usual level.
        curves = {"variance": (last_label(spec), 1.0, variance[0])}
        if spec.regimes > 1:
            names = enumerate(self._regime_names)
            curves = {name: (j, track.predicted[j], variance[j]) for j, name in names}
        elif isinstance(spec.intercept, States):
            days = [sample.labels == j for j in range(spec.variants)]
            curves = {f"state_{j + 1}": (j, days[j], variance[0]) for j in range(spec.variants)}
        coefficients, table = self._coefficients(), {}
        offset = resting_offset(coefficients, sample)
        for name, (variant, weights, path) in curves.items():
            usual = float(np.average(path, weights=weights + np.full(len(path), 1e-12)))
            table[name] = news_impact(coefficients, offset, variant, usual, resid)
        return pd.DataFrame(table, pd.Index(resid, name="shock"))
