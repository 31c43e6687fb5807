"""What a `Posterior` derives from its draws, against fits at each draw."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import longvol as lv

MODEL = lv.model("MRS-GARCH", dist="normal", mean="zero", switching=["omega"])


@pytest.fixture(scope="module")
def posterior(sample, returns):
    return sample(MODEL, returns[:400], chains=2)


@pytest.fixture(scope="module")
def fits(posterior, returns):
    return [MODEL.fix(returns[:400], row) for _, row in posterior.draws.iterrows()]


def test_draws_and_summary(posterior):
    draws, table = posterior.draws, posterior.summary(alpha=0.2)
    assert draws.index.names == ["chain", "draw"]
    assert list(draws) == list(table.index) == MODEL.parameter_names
    expected = [draws.mean(), draws.std(), draws.quantile(0.1), draws.quantile(0.9)]
    assert table[["mean", "sd", "lower", "upper"]].T.to_numpy() == pytest.approx(np.array(expected))
    assert draws.ge(posterior.priors["lower"]).all(axis=None)
    draws.iloc[:] = 0
    assert posterior.summary(alpha=0.2).equals(table)


def test_it_prints_and_pickles(posterior):
    assert "Posterior of MRS-GARCH" in repr(posterior)
    assert "R-hat" in posterior._repr_html_()
    assert repr(pickle.loads(pickle.dumps(posterior))) == repr(posterior)


@pytest.mark.parametrize("kind", ["smoothed", "filtered", "predicted"])
def test_regime_probabilities_are_averaged(posterior, fits, kind):
    expected = sum(fit.regime_probabilities(kind) for fit in fits) / len(fits)
    pd.testing.assert_frame_equal(posterior.regime_probabilities(kind), expected)


def test_stability_probability_counts_stable_draws(sample, returns):
    posterior = sample(lv.model("GARCH"), returns[:2000], draws=60)
    assert 0 < posterior.stability_probability < 1
    assert posterior.stability_probability == posterior.draws.eval("alpha + beta < 1").mean()


def test_forecast_is_the_mixture_over_draws(sample, returns):
    model = lv.model("GARCH", dist="normal")
    posterior = sample(model, returns[:300])
    rows = [row for _, row in posterior.draws.iterrows()]
    each = pd.concat([model.fix(returns[:300], row).forecast(3, levels=()) for row in rows])
    table, first, third = posterior.forecast(3, levels=0.01), each.loc[1], each.loc[3]
    below = stats.norm.cdf(table.loc[1, "VaR_0.01"], first["mean"], first["volatility"])
    assert below.mean() == pytest.approx(0.01)
    spread = third["mean"].var(ddof=0)
    assert table.loc[3, "variance"] == pytest.approx(third["variance"].mean() + spread)


def test_fit_at_the_posterior_mean(posterior, returns):
    fit = posterior.to_fit()
    assert fit.params.to_dict() == pytest.approx(posterior.draws.mean().to_dict())
    assert "posterior means" in fit.notes[0]
    assert fit.append(returns[400:410]).nobs == 410


def test_arviz_gets_the_same_draws(posterior, bayes_extra):
    alpha = posterior.to_arviz().posterior["alpha"]
    assert alpha.dims == ("chain", "draw")
    assert (alpha.to_numpy().ravel() == posterior.draws["alpha"]).all()


def test_plots_use_the_given_axes(posterior):
    left, right = Figure().subplots(1, 2)
    assert posterior.plot_trace("beta", ax=left) is left
    assert (left.lines[1].get_ydata() == posterior.draws.loc[1, "beta"]).all()
    assert posterior.plot_density("beta", ax=right) is right
    heights, edges, _ = right.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    with pytest.raises(lv.InputError, match="Did you mean beta"):
        posterior.plot_trace("bta", ax=left)


def test_a_measure_that_sees_the_future_is_noted(sample, returns):
    early = lv.example_measure().shift(-1)
    posterior = sample(lv.model("R-EGARCH"), returns[-1500:], measure=early)
    for found in (posterior, posterior.to_fit()):
        assert sum("a day early" in note for note in found.notes) == 1
