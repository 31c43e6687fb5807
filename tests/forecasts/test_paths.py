"""A fit's simulated paths, its regimes' volatilities, and the notes of its forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longvol as lv
from tests import literal
from tests.strategies import Case


@pytest.mark.parametrize(
    "case", [Case("FIGARCH", ar=1), Case("EGARCH", ma=1), Case("GARCH", seasonal=True)], ids=repr
)
def test_given_shocks_make_the_returns_that_filter_back_to_them(case):
    returns, _ = case.data()
    fit, shocks = case.fix(returns[:-4], {}), np.array([[-5, 0.5, 2, 0], [1, 1, -1, -3]])
    paths = fit.simulate_paths(shocks=shocks)
    for own, path, volatility in zip(shocks, paths.returns, paths.volatility, strict=True):
        after = fit.append(pd.Series(path, returns.index[-4:]))
        assert_allclose(after.std_resid[-4:], own, atol=1e-9)
        assert_allclose(after.conditional_volatility[-4:], volatility)
    assert_allclose(fit.simulate_paths(shocks=shocks[0]).returns, paths.returns[:1])


def test_paths_have_the_forecasts_variances_and_regimes():
    case = Case("GARCH", regimes=2, switching=("mu", "omega"), dist="normal")
    fit = case.fix(case.data()[0], {})
    paths, table = fit.simulate_paths(5, 50_000), fit.forecast(5, levels=())
    assert_allclose(paths.returns.var(axis=0), table["variance"], rtol=0.03)
    assert_allclose((paths.regime == 2).mean(axis=0), table["regime_2"], atol=0.01)
    assert fit.simulate_paths().volatility.shape == (1000, 10)
    assert (fit.simulate_paths(seed=3).returns == fit.simulate_paths(seed=3).returns).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shocks": [[1.0, np.nan]]}, "finite numbers"),
        ({"shocks": "stress"}, "finite numbers"),
        ({"shocks": np.ones((5, 3)), "horizon": 5}, "a row for each path"),
        ({"shocks": [1.0], "method": "bootstrap"}, "no effect"),
        ({"horizon": 5000, "paths": 10**6}, "paths at a horizon"),
    ],
)
def test_paths_that_cannot_be_made(garch, options, cause):
    with pytest.raises(lv.InputError, match=cause):
        garch.simulate_paths(**options)


def test_each_regime_has_its_own_volatility(garch):
    case = Case("FIGARCH", regimes=3)
    returns, _ = case.data()
    found = case.fix(returns, {}).regime_volatility
    assert_allclose(found.T**2, literal.run(case, returns).variance, rtol=1e-7)
    assert found.index.equals(returns.index)
    assert_allclose(garch.regime_volatility["regime_1"], garch.conditional_volatility)


def test_an_explosive_fit_says_so_in_its_summary_and_its_forecast():
    fit = lv.fit(lv.example_returns("sp500")["2006-12-15":"2008-12-10"], "GARCH")
    persistence, table = fit.params["alpha"] + fit.params["beta"], fit.forecast(250, levels=())
    (note,) = fit.notes
    assert f"persistence is {persistence:.4f}" in note
    assert f"every {np.ceil(np.log(2) / np.log(persistence)):.0f} steps" in note
    for shown in (fit.summary(), table, pickle.loads(pickle.dumps(table))):
        assert "no finite long-run level" in " ".join(repr(shown).split())
    assert (
        f"{table['volatility'][250] / table['volatility'][1]:.0f} times" in table.attrs["notes"][0]
    )


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("GARCH", {"alpha": 0.1, "beta": 0.9001}, "drift upward"),
        ("GJR-GARCH", {"alpha": 0.05, "gamma": 0.2, "beta": 0.9}, "1.0500"),
        ("HYGARCH", {"phi": 0.1, "d": 0.4, "beta": 0.4, "tau": 1.1}, "radius"),
        ("IGARCH", {"alpha": 0.1}, None),
        ("FIGARCH", {"phi": 0.1, "d": 0.4, "beta": 0.4}, None),
    ],
)
def test_the_note_is_in_proportion(nasdaq, name, params, words):
    fit = lv.model(name, dist="normal").fix(nasdaq[:300], params | {"mu": 0, "omega": 0.1})
    notes = fit.forecast().attrs["notes"]
    assert notes == fit.notes[1:]
    assert [words in note for note in notes] == [True] * bool(words)


def test_a_sum_that_is_far_from_the_compounded_loss_is_noted(garch):
    for unit, scale in (("fraction", 0.04), ("percent", 4)):
        fit = lv.fit(scale * garch.returns, "GARCH")
        assert f"compound='{unit}'" in fit.forecast(30).attrs["notes"][-1]
        assert not any(
            "is a sum" in note for note in fit.forecast(30, compound=unit).attrs["notes"]
        )
    assert not any("is a sum" in note for note in garch.forecast(10).attrs["notes"])
