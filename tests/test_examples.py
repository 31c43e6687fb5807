"""Each example script runs on a short series, and prints what the library computes."""

import math
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import longvol as lv

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SPAN = ("--example", "sp500", "--from", "2007", "--to", "2008", "--jobs", 1)
BLENDS = ["MSST-HYGARCH", "ST-HYGARCH", "MIX-HYGARCH"]


@pytest.fixture(scope="module")
def returns():
    return lv.example_returns("sp500")["2007":"2008"]


@pytest.fixture
def run(monkeypatch, capsys):
    def printed(script, *flags):
        monkeypatch.setattr(sys, "argv", [script, *map(str, flags)])
        monkeypatch.syspath_prepend(EXAMPLES)
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    yield printed
    sys.modules.pop("common", None)


def table(output, title):
    """The printed table under a title; its row labels may contain spaces."""
    block = next(b for b in output.split("\n\n") if re.match(rf"{title}\n ", b.lstrip("\n")))
    header, *lines = block.strip("\n").splitlines()[1:]
    columns = header.replace(", ", ",").split()
    rows = [line.rsplit(maxsplit=len(columns)) for line in lines]
    cells = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], columns)
    return cells.apply(pd.to_numeric, errors="coerce")


def test_mrs_fiegarch_on_a_file_and_a_span(run, returns, tmp_path):
    path = tmp_path / "prices.csv"
    prices = 100 * np.exp(lv.example_returns("sp500")["2006":"2009"].cumsum() / 100)
    pd.DataFrame({"mine": prices, "other": 2 * prices[::-1].to_numpy()}).to_csv(path)
    output = run("mrs_fiegarch.py", path, "--column", "mine", *SPAN[2:], "--min-stay", 0.95)

    described = table(output, "Returns").iloc[0]
    assert described["nobs"] == len(returns)
    assert described["std"] == pytest.approx(returns.std(), abs=1e-3)
    models = table(output, "Models")
    assert set(models.index) == {"FIEGARCH", "MRS-EGARCH", "MRS-V-FIEGARCH"}
    assert models.loc["MRS-V-FIEGARCH", ["p_11", "p_22"]].min() >= 0.95
    expected = lv.fit(returns, "FIEGARCH").loglikelihood
    assert models.loc["FIEGARCH", "loglikelihood"] == pytest.approx(expected, abs=0.06)
    yearly = table(output, "Mean smoothed .*")
    assert list(yearly.index) == ["2007", "2008"]
    assert yearly.sum(axis=1).to_numpy() == pytest.approx(1, abs=2e-3)


def test_a_hyegarch(run):
    output = run("a_hyegarch.py", *SPAN, "--harmonics", 1)
    models = table(output, "Models")
    for plain in ("FIGARCH", "HYGARCH", "FIEGARCH", "HYEGARCH"):
        gain, cost = (models.loc[f"A-{plain}"] - models.loc[plain])[["loglikelihood", "aic"]]
        assert gain >= 0
        assert cost == pytest.approx(2 * 2 - 2 * gain, abs=0.31)
    pvalues = table(output, "Residual tests .*")
    assert pvalues.shape == (8, 3)
    assert pvalues.stack().between(0, 1).all()
    assert "\nbreaks: " in output


def test_three_state_figarch_ranks_predicted_states_only(run, returns):
    output = run("three_state_figarch.py", *SPAN)
    for dist in ("normal", "t"):
        models = table(output, f"Models with {dist} innovations")
        assert list(models.index[models["rank"].isna()]) == ["3S-smoothed"]
        assert len(models) == 6
        expected = lv.fit(returns, "FIGARCH", dist=dist).loglikelihood
        assert models.loc["FIGARCH", "loglikelihood"] == pytest.approx(expected, abs=0.06)
    assert table(output, "Returns in each state").sum().tolist() == [len(returns)] * 2


def test_msst_hygarch_scores_the_returns_after_the_fit(run, returns):
    output = run("msst_hygarch.py", *SPAN, "--in-sample", 400)
    fit = lv.fit(returns[:400], "ST-HYGARCH", mean="zero")
    carried = fit.append(returns[400:])
    errors = returns**2 - carried.conditional_volatility**2

    scores = table(output, "Performance")
    assert list(scores.index) == BLENDS
    found = scores.loc["ST-HYGARCH"]
    assert found["loglik_in"] == pytest.approx(fit.loglikelihood, abs=0.06)
    assert found["loglik_out"] == pytest.approx(carried.log_scores[400:].sum(), abs=0.06)
    assert found["rmse_in"] == pytest.approx(math.sqrt((errors[:400] ** 2).mean()), abs=1e-3)
    assert found["rmse_out"] == pytest.approx(math.sqrt((errors[400:] ** 2).mean()), abs=1e-3)
    for percent in (5, 10):
        coverage = table(output, f"{percent}% VaR.*")
        assert coverage.loc["ST-HYGARCH", "breaches"] == (carried.pit[400:] < percent / 100).sum()
        assert table(output, f"Sign test of the {percent}% .*")["pvalue"].between(0, 1).sum() == 3


@pytest.mark.slow
def test_msst_hygarch_rolls_with_skewed_t(run, returns):
    output = run("msst_hygarch.py", *SPAN, "--rolling", "--in-sample", 450, "--refit-every", 30)
    assert "skew_2" in table(output, "MSST-HYGARCH").index
    options = {"mean": "zero", "dist": "skewt", "window": 250, "refit_every": 30, "jobs": 1}
    days = lv.backtest(returns, "ST-HYGARCH", start=450, **options).forecasts["ST-HYGARCH"]
    found = table(output, "Performance").loc["ST-HYGARCH"]
    assert found["days_out"] == len(returns) - 450
    assert found["loglik_out"] == pytest.approx(days["log_score"].sum(), abs=0.06)


@pytest.mark.slow
def test_msst_hygarch_uses_posterior_means(run, returns):
    flags = ("--rolling", "--in-sample", 250, "--refit-every", 200, "--gibbs", 20)
    with pytest.warns(lv.ConvergenceWarning):
        output = run("msst_hygarch.py", *SPAN, *flags)
    model = lv.model("ST-HYGARCH", mean="zero", dist="skewt")
    options = {"method": "griddy-gibbs", "burn": 10, "draws": 10, "chains": 1, "seed": 1}
    with pytest.warns(lv.ConvergenceWarning):
        first, second = (model.sample(returns[t : t + 250], **options) for t in (0, 200))
    printed = table(output, "ST-HYGARCH")["estimate"]
    assert printed.to_dict() == pytest.approx(first.draws.mean().to_dict(), abs=1e-3)
    expected = (
        first.to_fit().append(returns[250:450]).log_scores[250:].sum()
        + second.to_fit().append(returns[450:]).log_scores[250:].sum()
    )
    found = table(output, "Performance").loc["ST-HYGARCH", "loglik_out"]
    assert found == pytest.approx(expected, abs=0.06)


def test_msst_simulation(run):
    with pytest.warns(lv.ConvergenceWarning):
        output = run("msst_simulation.py", "--nobs", 200, "--iterations", 20)
    assert table(output, "Returns")["nobs"].item() == 200
    assert "radius: 0.7005" in output
    posterior = table(output, "Posterior")
    assert len(posterior) == 16
    assert posterior["mean"].between(posterior["lower"], posterior["upper"]).all()
    criteria = table(output, "AIC on FIGARCH returns")
    assert list(criteria.index) == ["MSST-HYGARCH", "MSST-GARCH"]
    assert (criteria["maximum"] < criteria["posterior_mean"]).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--from", "someday"), "take dates"),
        (("--column", "close"), "Name the file"),
        (("--from", "2030"), "Error: "),
        (("--in-sample", 10_000), "--in-sample must leave"),
        (("--rolling", "--window", 100), "need at least 220"),
        (("--rolling", "--window", 300, "--in-sample", 250), "--window cannot exceed"),
    ],
)
def test_bad_input_is_explained(run, capsys, flags, message):
    with pytest.raises(SystemExit, match="2"):
        run("msst_hygarch.py", *SPAN, *flags)
    assert message in capsys.readouterr().err


def test_memory_with_the_range(run):
    output = run("memory_with_the_range.py", "--last", 400)
    returns, measure = lv.example_returns("sp500").iloc[-400:], lv.example_measure("sp500")
    expected = lv.fit(returns, "R-FIEGARCH", measure=measure, fixed={"phi": 0}).params["d"]
    ranged = table(output, "With the range")
    assert ranged.loc["sp500", "d"] == pytest.approx(expected, abs=1e-3)
    assert set(ranged["significant"].drop("mean")) <= {0, 1}
