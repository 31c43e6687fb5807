import pickle

import numpy as np
import pandas as pd
import pytest

import longvol as lv

PARAMS = {"mu": 0, "omega": 0, "theta": -0.05, "gamma": 0.1, "beta": 0.8}


def calm(dist, nobs=1500, **shape):
    return lv.model("EGARCH", dist=dist).simulate(PARAMS | shape, nobs, seed=1)["returns"]


@pytest.fixture(scope="module")
def broken():
    return calm("t", 2400, nu=5) * np.repeat([1.0, 4.0], 1200)


@pytest.mark.parametrize(("dist", "shape"), [("normal", {}), ("t", {"nu": 4})])
def test_without_breaks_the_model_is_plain_and_the_tails_choose(dist, shape):
    returns = calm(dist, **shape)
    fit = lv.fit_adaptive(returns)
    assert fit.decisions["choice"].to_dict() == {
        "breaks": 0,
        "harmonics": 0,
        "dist": dist,
        "model": "HYEGARCH",
    }
    pd.testing.assert_series_equal(fit.params, lv.fit(returns, "HYEGARCH", dist=dist).params)


def test_a_break_leads_to_harmonics_by_the_rule_asked_for(broken):
    fit = lv.fit_adaptive(broken, "FIEGARCH", select="aic", arl0=10_000, effort=0)
    assert fit.model.name == fit.decisions.loc["model", "choice"] == "A-FIEGARCH"
    assert np.abs(fit.change_points.positions - 1200).min() < 50
    assert fit.decisions.loc["harmonics", "choice"] == fit.selection["aic"].idxmin() > 0


def test_given_choices_are_kept_and_the_result_is_a_fit(broken, tmp_path):
    fit = lv.fit_adaptive(broken, "FIGARCH", harmonics=1, dist="ged", arl0=10_000)
    assert fit.model == lv.model("A-FIGARCH", harmonics=1, dist="ged")
    assert set(fit.decisions.loc[["harmonics", "dist"], "reason"]) == {"It was given."}
    assert isinstance(fit, lv.Fit)
    assert "Mood's sequential test" in " ".join(str(fit.summary()).split())
    assert pickle.loads(pickle.dumps(fit)).append(0.5).decisions.equals(fit.decisions)
    fit.save(tmp_path / "fit.json")
    assert lv.load(tmp_path / "fit.json").notes == fit.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "GARCH"}, "HYEGARCH"),
        ({"arl0": 5}, "arl0"),
        ({"select": "best"}, "select"),
        ({"transitions": 1}, "no option 'transitions'"),
    ],
)
def test_options_are_checked_even_if_no_break_would_use_them(options, message):
    with pytest.raises(lv.InputError, match=message):
        lv.fit_adaptive(calm("normal"), **options)


def test_halts_and_stale_prices_are_neither_breaks_nor_heavy_tails():
    returns = pd.Series(np.random.default_rng(1).standard_normal(1500))
    halted = returns.mask((returns.index >= 600) & (returns.index < 680), 0)
    stale = returns.mask(np.random.default_rng(0).random(1500) < 0.4, 0)
    for each in (halted, stale):
        choices = lv.fit_adaptive(each, "FIGARCH", effort=0).decisions["choice"]
        assert choices[["breaks", "dist"]].tolist() == [0, "normal"]
    assert lv.fit_adaptive(stale, "FIGARCH", zeros="keep", effort=0).change_points.notes


def test_check_returns_reaches_the_fit_that_standardises():
    params = {"mu": 0.25, "ar": 0.95, "omega": 0.004, "alpha": 0.1, "beta": 0.8, "nu": 8}
    rates = lv.model("GARCH", ar=1).simulate(params, 800, seed=0)["returns"]
    with pytest.raises(lv.InputError, match="check_returns=False"):
        lv.fit_adaptive(rates, "FIGARCH", ar=1)
    fit = lv.fit_adaptive(rates, "FIGARCH", ar=1, effort=0, check_returns=False)
    assert fit.params["ar"] == pytest.approx(0.95, abs=0.03)
