"""Every model and distribution that arch also has: the same paths, and optima at least as high."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import longvol as lv
from tests.literal import Innovation

# Our name and options, then arch's.
MODELS = {
    "ARCH(3)": ("ARCH", {"p": 3}, {"vol": "ARCH", "p": 3}),
    "GARCH": ("GARCH", {}, {}),
    "GARCH(2,2)": ("GARCH", {"p": 2, "q": 2}, {"p": 2, "q": 2}),
    "AR(2)-GARCH": ("GARCH", {"ar": 2}, {"mean": "AR", "lags": 2}),
    "GJR-GARCH": ("GJR-GARCH", {}, {"o": 1}),
    "TARCH": ("TARCH", {}, {"o": 1, "power": 1.0}),
    "APARCH": ("APARCH", {}, {"vol": "APARCH", "o": 1}),
    "EGARCH": ("EGARCH", {}, {"vol": "EGARCH", "o": 1}),
    "EGARCH(2,1)": ("EGARCH", {"p": 2}, {"vol": "EGARCH", "o": 1, "p": 2}),
    "FIGARCH": ("FIGARCH", {}, {"vol": "FIGARCH"}),
}
SERIES = ("nasdaq", "sp500", "wti")
SETTINGS = [
    *(("t", series) for series in SERIES),
    *zip(("skewt", "ged", "normal"), SERIES, strict=True),
]
RENAMED = {"Const": "mu", "eta": "nu", "lambda": "skew", "r[1]": "ar", "r[2]": "ar[2]"}


def converted(label, given, dist):
    """arch's parameters under our names and conventions."""
    params = {RENAMED.get(name, name).removesuffix("[1]"): value for name, value in given.items()}
    if label == "TARCH":
        up, down = params["alpha"], max(params["alpha"] + params["gamma"], 0)
        params |= {"alpha": (up + down) / 2, "gamma": min((down - up) / (down + up), 1 - 1e-12)}
    if label == "GJR-GARCH":
        params["alpha"] = max(params["alpha"], 0)
    if label.startswith("EGARCH"):
        params["theta"] = params.pop("gamma")
        sizes = [name for name in params if name.startswith("alpha")]
        # arch centres |z| at the normal's mean under every distribution.
        law = Innovation(dist, params.get("nu"), params.get("skew", 0.0))
        shift = (law.mean_size() - np.sqrt(2 / np.pi)) * sum(params[name] for name in sizes)
        params["omega"] = (params["omega"] + shift) / (1 - params["beta"])
        params |= {name.replace("alpha", "gamma"): params.pop(name) for name in sizes}
    return params


def compared(returns, label, dist):
    """Our optimum less our likelihood at arch's, and the relative gap in the late variances."""
    from arch import arch_model

    name, options, peer_options = MODELS[label]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = arch_model(returns.rename("r"), dist=dist, **peer_options).fit(disp="off")
    model = lv.model(name, dist=dist, **options)
    at_theirs = model.fix(returns, converted(label, peer.params, dist))
    ratio = (at_theirs.conditional_volatility / peer.conditional_volatility)[-1000:] ** 2
    return model.fit(returns).loglikelihood - at_theirs.loglikelihood, np.abs(ratio - 1).max()


@pytest.mark.parametrize(("dist", "series"), SETTINGS)
@pytest.mark.parametrize("label", MODELS)
def test_our_optimum_is_no_lower_and_the_variances_agree(example, series, dist, label):
    gain, gap = compared(example(series), label, dist)
    assert gain > -1e-6
    assert label == "FIGARCH" or gap < 1e-8


@pytest.mark.parametrize("series", SERIES)
def test_figarch_paths_agree_without_a_presample_or_truncation(example, series):
    from arch.univariate import FIGARCH

    returns = example(series).to_numpy()
    params = {"omega": 0.04, "phi": 0.15, "d": 0.45, "beta": 0.5}
    bounds, expected = np.tile([0, np.inf], (len(returns), 1)), np.empty(len(returns))
    FIGARCH(truncation=len(returns)).compute_variance(
        np.array([*params.values()]), returns, expected, 0.0, bounds
    )
    fit = lv.model("FIGARCH", mean="zero", dist="normal", presample=0).fix(returns, params)
    assert_allclose(fit.conditional_volatility[100:] ** 2, expected[100:], rtol=1e-8)


def test_ewma_paths_agree(nasdaq):
    from arch.univariate import EWMAVariance, ZeroMean

    expected = ZeroMean(nasdaq, volatility=EWMAVariance(0.94)).fix([]).conditional_volatility
    fit = lv.model("EWMA", mean="zero", dist="normal").fix(nasdaq, {"alpha": 0.06})
    assert_allclose(fit.conditional_volatility[600:], expected[600:], rtol=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("variance", "var"), ("volatility", "vol"), ("log",) * 2]
)
def test_volatility_in_the_mean_agrees(nasdaq, ours, theirs):
    # Before that release, arch's fix() gives the same variances for every form.
    pytest.importorskip("arch", minversion="9")
    from arch.univariate import GARCH, ARCHInMean

    params = {"mu": 0.03, "kappa": 0.04, "omega": 0.02, "alpha": 0.09, "beta": 0.9}
    peer = ARCHInMean(nasdaq, volatility=GARCH(), form=theirs).fix([*params.values()])
    fit = lv.model("GARCH", dist="normal", in_mean=ours).fix(nasdaq, params)
    assert_allclose(fit.conditional_volatility[600:], peer.conditional_volatility[600:], rtol=1e-9)
