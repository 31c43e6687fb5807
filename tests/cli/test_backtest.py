import pandas as pd
import pytest

import longvol as lv


def test_horizons_tails_and_the_range_reach_the_backtest(run):
    words = "backtest -m GARCH,LOG-HAR --start 2018-06 --refit-every never --horizons 5 --jobs 1"
    words += " --tail upper --compound percent --levels 0.05 --simulations 200 --seed 3"
    ran = run(*words.split(), "--json", "--forecasts", "days.csv", "--csv", "table.csv")
    options = {"start": "2018-06", "refit_every": None, "horizons": 5, "jobs": 1, "seed": 3}
    options |= {"tail": "upper", "compound": "percent", "levels": 0.05, "simulations": 200}
    returns, measure = lv.example_returns(), lv.example_measure()
    week = lv.backtest(returns, ["GARCH", "LOG-HAR"], measure=measure, **options).at(5)
    table = ran.json()["horizons"]["5"]["table"]
    assert [row["fz0_0.05"] for row in table] == pytest.approx(list(week.table["fz0_0.05"]))
    days = pd.read_csv("days.csv", index_col=["horizon", "model"]).sort_index().loc[5, "LOG-HAR"]
    assert list(days["VaR_0.05"]) == pytest.approx(list(week.forecasts["LOG-HAR"]["VaR_0.05"]))
    assert list(pd.read_csv("table.csv")["horizon"]) == [1, 1, 5, 5]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--horizons week", "--horizons takes"),
        ("--measure range", "--measure has no effect"),
        ("--simulations 900", "--simulations has no effect without --horizons"),
        ("--compound percent --horizons 1", "--compound has no effect without --horizons"),
    ],
)
def test_bad_flags_are_refused(run, words, message):
    ran = run("backtest", *words.split())
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err
