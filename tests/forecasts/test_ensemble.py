"""Ensembles: their averages, their tails, and what they do about a bad member."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize

import longvol as lv

RETURNS, RANGES = lv.example_returns()[-1500:], lv.example_measure()[-1500:]
EARLY, LATE = RETURNS[:1200], RETURNS[1200:]


@pytest.fixture(scope="module", params=[False, True], ids=["returns", "range"])
def measure(request):
    return RANGES if request.param else None


@pytest.fixture(scope="module")
def ensemble(measure):
    return lv.fit(EARLY, "ENSEMBLE", measure=measure)


def test_each_horizons_variance_is_the_weighted_mean_of_the_members(ensemble):
    assert isinstance(ensemble, lv.Ensemble)
    assert ensemble.weights.sum() == pytest.approx(1)
    own = {name: fit.forecast(30, levels=())["variance"] for name, fit in ensemble.members.items()}
    found = ensemble.forecast(30)
    assert_allclose(found["variance"], pd.DataFrame(own) @ ensemble.weights, rtol=1e-12)
    assert list(found) == list(lv.fit(EARLY, "GARCH").forecast(30))


def test_the_tails_maximise_the_censored_likelihood(ensemble):
    shocks, law = ensemble.std_resid.to_numpy(), SkewStudent()
    tails = shocks[np.abs(shocks) > 1.5]

    def loss(shape):
        middle = np.diff(law.cdf(np.array([-1.5, 1.5]), shape)).item()
        outer = law.loglikelihood(shape, tails, np.ones(len(tails)))
        return -outer - (len(shocks) - len(tails)) * np.log(middle)

    best = minimize(loss, [8, 0], method="Nelder-Mead", tol=1e-8).x
    assert_allclose(ensemble.params, best, rtol=1e-3)
    assert (ensemble.std_err > 0).all()


def test_very_heavy_tails_do_not_inflate_the_members_variances():
    returns = np.random.default_rng(0).standard_t(2.2, 1500)
    assert {fit.params["nu"] for fit in lv.fit(returns, "ENSEMBLE").members.values()} == {4}


def test_the_paths_behind_the_tails_have_the_forecast_variances(ensemble):
    table = ensemble.forecast(22, simulations=200_000)
    sums = np.cumsum(np.asarray(ensemble.simulate_paths(22, 200_000, seed=1).returns), axis=1)
    assert_allclose(sums.var(axis=0), table["cumulative_variance"], rtol=0.04)
    assert_allclose(np.quantile(sums, 0.01, axis=0), table["cumulative_VaR_0.01"], rtol=0.04)


def test_appending_in_pieces_saving_and_pickling_change_no_forecast(ensemble, measure, tmp_path):
    whole = ensemble.append(LATE, measure=measure)
    pieces = ensemble.append(LATE[:1], measure=measure).append(LATE[1:], measure=measure)
    whole.save(tmp_path / "fit.json")
    for other in (pieces, lv.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(whole))):
        assert isinstance(other, lv.Ensemble)
        assert_frame_equal(other.forecast(5), whole.forecast(5), rtol=1e-10)
        assert other.loglikelihood == pytest.approx(whole.loglikelihood)


def test_the_unit_does_not_matter(ensemble, measure):
    small = lv.fit(EARLY / 100, "ENSEMBLE", measure=measure)
    columns = ["volatility", "VaR_0.01", "cumulative_ES_0.01"]
    assert_allclose(100 * small.forecast(10)[columns], ensemble.forecast(10)[columns], rtol=1e-3)


def test_a_backtest_has_not_seen_its_future_at_any_horizon(measure):
    def forecasts(factor):
        later = np.where(np.arange(len(RETURNS)) >= 1400, factor, 1)
        test = lv.backtest(
            RETURNS * later,
            "ENSEMBLE",
            measure=None if measure is None else measure * later**2,
            start=1300,
            refit_every=75,
            horizons=(5, 22),
            simulations=500,
            jobs=1,
        )
        tables = (test.at(horizon).forecasts["ENSEMBLE"] for horizon in test.horizons)
        return pd.concat(
            [x.drop(columns=["returns", "log_score"], errors="ignore") for x in tables], axis=1
        )

    plain, changed = forecasts(1), forecasts(4)
    assert_frame_equal(plain[:101], changed[:101], check_exact=True)
    assert (plain.iloc[101] != changed.iloc[101]).any()


def test_weights_may_be_given_by_label_and_are_scaled():
    fits = {"plain": lv.fit(EARLY, "GARCH"), "log": lv.fit(EARLY, "EGARCH")}
    mine = lv.combine(fits, {"log": 3, "plain": 1})
    assert mine.weights.to_dict() == {"plain": 0.25, "log": 0.75}
    squares = sum(mine.weights[x] * fit.conditional_volatility**2 for x, fit in fits.items())
    assert_allclose(mine.conditional_volatility**2, squares)
    assert "plain" in str(mine.summary())


def test_a_flaw_of_the_measure_is_noted_once_though_not_every_member_reads_it():
    fits = [lv.fit(EARLY, "GARCH"), lv.fit(EARLY, "LOG-HAR", measure=RANGES.shift(-1))]
    for found in (lv.combine(fits), lv.fit(EARLY, "ENSEMBLE", measure=RANGES.shift(-1))):
        assert sum("a day early" in note for note in found.notes) == 1


def test_a_member_that_runs_away_is_left_out_from_that_day_on():
    returns = lv.example_returns("sp500")["2006-08-24":"2018-03"]
    before, after = returns[:"2016-07"], returns["2016-08":]
    sound, spiral = (lv.fit(before, name) for name in ("GJR-GARCH", "FIEGARCH"))
    both = lv.combine([sound, spiral]).append(after)
    assert both.weights.to_dict() == {"GJR-GARCH": 1, "FIEGARCH": 0}
    assert any("FIEGARCH was left out (2018-01" in note for note in both.notes)
    seen, alone = both.conditional_volatility, sound.append(after).conditional_volatility
    assert_allclose(seen["2018-02":], alone["2018-02":])
    earlier = lv.combine([sound, spiral]).append(after[:"2017"])
    assert earlier.weights.tolist() == [0.5, 0.5]
    assert_allclose(earlier.conditional_volatility, seen[:"2017"])


def test_an_explosive_member_is_left_out():
    crisis = lv.example_returns("sp500")["2006-12-15":"2008-12-10"]
    both = lv.combine([lv.fit(crisis, "GARCH"), lv.fit(crisis, "EWMA")])
    assert both.weights.to_dict() == {"GARCH": 0, "EWMA": 1}
    assert any("explosive" in note for note in both.notes)


def test_long_memory_without_a_finite_variance_is_not_taken_for_explosive():
    fits = [lv.fit(lv.example_returns(), name) for name in ("FIAPARCH", "GJR-GARCH")]
    assert fits[0].stability().radius > 1
    assert lv.combine(fits).weights.tolist() == [0.5, 0.5]


def test_stale_prices_and_a_halt_leave_a_sane_forecast():
    stale = EARLY.where(np.random.default_rng(0).random(len(EARLY)) > 0.3, 0)
    stale.iloc[600:630] = 0
    found, plain = (lv.fit(stale, name).forecast().iloc[0] for name in ("ENSEMBLE", "GJR-GARCH"))
    assert found["volatility"] == pytest.approx(plain["volatility"], rel=0.3)
    assert found["VaR_0.01"] == pytest.approx(plain["VaR_0.01"], rel=0.3)


@pytest.mark.parametrize(
    ("others", "weights", "message"),
    [
        (lambda: [lv.fit(EARLY[1:], "GARCH")], None, "same returns"),
        (lambda: [lv.fit(EARLY, "ENSEMBLE")], None, "member of another"),
        (lambda: ["GARCH"], None, "list or dict of fits"),
        (lambda: [], [1, 2], "one number for each"),
        (lambda: [], [0], "Every weight is zero"),
        (lambda: [], [-1], "weights"),
    ],
)
def test_what_cannot_be_combined_is_refused(others, weights, message):
    with pytest.raises(lv.InputError, match=message):
        lv.combine([lv.fit(EARLY, "GARCH"), *others()], weights)


def test_what_needs_one_equation_points_to_the_members(ensemble):
    for method in (ensemble.stability, ensemble.news_impact):
        with pytest.raises(lv.InputError, match="members"):
            method()
