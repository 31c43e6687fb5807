"""The day after a filter's last one. The filter itself gives it, so nothing is simulated."""

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.forecast.risk import Mixture
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import FilterState, Sample
from longvol.models.layout import Layout


def day_after(
    layout: Layout, theta: Floats, carry: FilterState, days: Sample, label: int, scale: float = 1.0
) -> Mixture:
    """The distribution of the first of these days' returns, of which only regressors are read.

    `label` is that day's state or segment, and `scale` the root of its time-of-day factor.
    """
    day = Sample(np.zeros(1), days.mean_x[:, :1], days.variance_x[:, :1], np.array([label]))
    likelihood = Likelihood(layout, day, carry=carry)
    if not likelihood.filter(theta):
        raise InputError(
            "The next day's variance exploded or collapsed: these parameters are not stable. Lower "
            "their persistence"
            + (", or set news_limit=10." if layout.spec.variance.has("news_limit") else ".")
        )
    return Mixture(
        carry.predicted[:, None],
        likelihood.mean() * scale,
        likelihood.variance * scale**2,
        likelihood.coefficients.distributions,
        layout.spec.zero_share,
    )
