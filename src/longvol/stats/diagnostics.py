"""One table of checks on a volatility model's residuals."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from longvol.arrays import Floats
from longvol.stats import dependence, shape
from longvol.stats.outcome import Outcome, tabulate

Tests = dict[str, Callable[[], Outcome]]


def residual_diagnostics(
    resid: Floats,
    variance: Floats,
    *,
    returns: Floats | None = None,
    lags: int = 10,
    pit: Floats | None = None,
) -> pd.DataFrame:
    """A row for each check, with columns statistic, pvalue and note.

    `returns` are what the RMSE squares (by default the residuals); `pit` holds the predictive
    distribution function at each return. A check that the sample cannot give has a note saying why.
    """
    target = resid if returns is None else returns
    z = resid / np.sqrt(variance)
    squares = z**2
    squared = "residuals" if returns is None else "returns"
    tests: Tests = {
        "Ljung-Box": partial(dependence.ljung_box, z, lags),
        "Ljung-Box, squares": partial(dependence.ljung_box, squares, lags),
        "Weighted Ljung-Box": partial(dependence.ljung_box, z, lags, weighted=True),
        "Weighted Ljung-Box, squares": partial(dependence.ljung_box, squares, lags, weighted=True),
        "ARCH-LM": partial(dependence.arch_lm, z, lags),
        "Li-Mak": partial(dependence.li_mak, squares, lags),
        "Weighted Li-Mak": partial(dependence.li_mak, squares, lags, weighted=True),
        "BDS": partial(dependence.bds, z),
        "Sign bias": partial(dependence.sign_bias, z, resid, 0),
        "Negative size bias": partial(dependence.sign_bias, z, resid, 1),
        "Positive size bias": partial(dependence.sign_bias, z, resid, 2),
        "Joint sign bias": partial(dependence.sign_bias, z, resid),
        "Mean": lambda: _measure(z.mean(), "0 if the model is right"),
        "Variance": lambda: _measure(z.var(), "1 if the model is right"),
        "Skewness": lambda: _measure(shape.skewness(z), "0 for a symmetric distribution"),
        "Excess kurtosis": lambda: _measure(shape.excess_kurtosis(z), "0 for the normal"),
        "Jarque-Bera": partial(shape.jarque_bera, z, "against the normal"),
        "RMSE": lambda: _measure(
            np.sqrt(np.mean((target**2 - variance) ** 2)), f"of variance against squared {squared}"
        ),
    }
    if pit is not None:
        tests |= _transform_tests(pit, lags)
    return tabulate(tests)


def _measure(value: float, meaning: str) -> Outcome:
    return Outcome(float(value), note=f"not a test; {meaning}")


def _transform_tests(pit: Floats, lags: int) -> Tests:
    """Under a right model the transforms are independent and uniform, and their scores normal."""
    scores = shape.normal_scores(pit)
    return {
        "PIT Kolmogorov-Smirnov": partial(shape.uniformity, pit),
        "PIT Jarque-Bera": partial(shape.jarque_bera, scores),
        "PIT Ljung-Box": partial(dependence.ljung_box, scores, lags),
        "PIT Ljung-Box, squares": partial(dependence.ljung_box, scores**2, lags),
    }
