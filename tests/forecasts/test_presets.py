"""What must hold for every named model, fitted for real."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import longvol as lv
from longvol.models.presets import PRESETS

START = 300
every_preset = pytest.mark.parametrize("name", PRESETS)
pytestmark = pytest.mark.filterwarnings("ignore::longvol.ConvergenceWarning")


def options(name):
    """The least search. One model chooses its number of harmonics, which is slow."""
    sized = {"A-": {"harmonics": 1}, "TV": {"transitions": 1}}.get(name[:2], {})
    return {"effort": 0} | ({} if name == "A-FIGARCH" else sized)


def measure_for(name, changed_from=None):
    if "R-" not in name.replace("GJR-", "") and "HAR" not in name and name != "RealGARCH":
        return {}
    measure = lv.example_measure()
    if changed_from:
        measure[changed_from:] *= 3
    return {"measure": measure}


@pytest.fixture(scope="module")
def returns(nasdaq):
    return nasdaq["2007-06":][: START + 20]


@every_preset
def test_a_backtest_has_not_seen_the_day_or_any_later_one(name, returns):
    day = 10 if list(PRESETS).index(name) % 2 else 6
    changed = returns.where(np.arange(len(returns)) < START + day, 0.7 - 1.9 * returns)
    first, second = (
        lv.backtest(
            one,
            name,
            start=START,
            refit_every=10,
            jobs=1,
            **options(name),
            **measure_for(name, cut),
        ).forecasts[name]
        for one, cut in ((returns, None), (changed, returns.index[START + day]))
    )
    known = first.columns.drop(["returns", "log_score"])
    assert first.notna().all(axis=None)
    assert_frame_equal(first[known][: day + 1], second[known][: day + 1], check_exact=True)
    assert_frame_equal(first[:day], second[:day], check_exact=True)
    assert name == "MRS" or first["variance"].iloc[-1] != second["variance"].iloc[-1]


@every_preset
def test_append_save_load_and_forecast_agree(name, returns, tmp_path):
    states = {"states": "predicted"} if name[:3] in ("2S-", "3S-") else {}
    measure = measure_for(name)
    fit = stepped = lv.fit(returns[:START], name, **options(name), **states, **measure)
    forecasts = []
    for day in range(START, START + 5):
        forecasts.append(stepped.forecast(levels=()).loc[1, "variance"])
        stepped = stepped.append(returns[day : day + 1], **measure)
    fit.save(tmp_path / "fit.json")
    loaded = lv.load(tmp_path / "fit.json")
    assert repr(loaded) == repr(fit)
    for start in (fit, loaded):
        at_once = start.append(returns[START : START + 5], **measure)
        assert_allclose(at_once.conditional_volatility, stepped.conditional_volatility, rtol=1e-9)
        assert at_once.loglikelihood == pytest.approx(stepped.loglikelihood, rel=0, abs=1e-9)
        assert_allclose(at_once.conditional_volatility[START:] ** 2, forecasts, rtol=1e-9)
    assert_frame_equal(loaded.forecast(5, simulations=500), fit.forecast(5, simulations=500))
