"""Returns that are all gains, and so look like prices."""

import io

import numpy as np
import pandas as pd
import pytest

import longvol as lv

DAYS = pd.bdate_range("2016-01-04", periods=400, name="Date")
CARRY = pd.Series(np.linspace(0.05, 0.02, 400) + 0.003 * np.sin(np.arange(400) ** 2), DAYS)
PRICES = (1000 * np.exp(CARRY.cumsum() / 100)).rename("Close")


def test_what_was_computed_from_prices_is_never_refused_but_prices_made_of_it_are():
    returns = lv.read_returns(io.StringIO(PRICES.to_csv()), quiet=True)
    fit = lv.fit(returns[:300], "GARCH", ar=1).append(returns[300:])
    assert fit.forecast()["volatility"][1] == pytest.approx(0.003, rel=0.5)
    assert not any("No return is negative" in note for note in fit.notes)
    assert lv.fit_many({"fund": returns / 100}, "GARCH", jobs=1)["status"]["fund"] != "failed"
    for prices in (returns.cumsum(), np.exp(returns.cumsum() / 100)):
        with pytest.raises(lv.InputError, match="look like prices"):
            lv.fit(prices, "GARCH")


def test_other_series_need_the_override_only_once(tmp_path):
    with pytest.raises(lv.InputError, match="check_returns=False"):
        lv.fit(CARRY, "GARCH")
    fit = lv.fit(CARRY[:300], "NPCPM-GARCH", ar=1, check_returns=False)
    fit.save(tmp_path / "fit.json")
    assert lv.load(tmp_path / "fit.json").append(CARRY[300:]).nobs == 400
    assert fit.model.fix(CARRY, fit.params, check_returns=False).nobs == 400
    assert len(lv.compare(CARRY, ["GARCH", "ARCH"], ar=1, check_returns=False, jobs=1).fits) == 2
    with pytest.raises(lv.InputError, match="check_returns=False"):
        lv.diagnose(CARRY)
    assert lv.diagnose(CARRY, check_returns=False).verdict == "not tested"
    with pytest.raises(lv.InputError, match="True or False"):
        lv.fit(CARRY, "GARCH", check_returns="no")
