"""CGARCH against independent numbers. The property tests cover it with every other part."""

import pytest

import longvol as lv

PARAMS = {"mu": 0, "omega": 0.03, "rho": 0.97, "phi": 0.03, "alpha": 0.06, "beta": 0.7}


def test_fix_gives_the_reference_likelihood(reference, nasdaq):
    (case,) = (c for c in reference("likelihoods-measures")["cases"] if c["model"] == "CGARCH")
    fit = lv.model("CGARCH").fix(nasdaq, case["params"])
    assert fit.loglikelihood == pytest.approx(case["loglikelihood"], abs=1e-6)


def test_without_alpha_it_is_a_garch(nasdaq):
    component = lv.model("CGARCH", dist="normal").fix(nasdaq, PARAMS | {"alpha": 0})
    params = {"mu": 0, "omega": 0.03, "alpha": 0.03, "beta": 0.94}
    garch = lv.model("GARCH", dist="normal").fix(nasdaq, params)
    assert component.loglikelihood == pytest.approx(garch.loglikelihood, abs=1e-8)


@pytest.mark.parametrize("name", ["dem2gbp", "djia", "nikkei_laurent", "usdeur_fred"])
def test_it_ends_no_lower_than_garch(real, name):
    fit = lv.fit(real(name), "CGARCH")
    assert fit.status != "failed"
    assert fit.loglikelihood >= lv.fit(real(name), "GARCH").loglikelihood - 1e-6


def test_the_long_run_variance_is_that_of_the_trend_and_of_a_long_path():
    assert lv.model("CGARCH", dist="normal").stability(PARAMS).variance == pytest.approx(1)
    model = lv.model("CGARCH", dist="normal", regimes=2)
    params = {name: value for name, value in PARAMS.items() if name != "omega"}
    params |= {"omega_1": 0.01, "omega_2": 0.1, "p_11": 0.95, "p_22": 0.8}
    simulated = model.simulate(params, 1_000_000, seed=0)["returns"].var()
    assert model.stability(params).variance == pytest.approx(simulated, rel=0.02)


def test_the_transitory_part_must_fade_faster_than_the_trend(nasdaq):
    with pytest.raises(lv.InputError, match=r"alpha \+ beta < rho"):
        lv.model("CGARCH", dist="normal").fix(nasdaq, PARAMS | {"beta": 0.95})


def test_nuts_finds_the_posterior_around_the_estimate(nasdaq):
    pytest.importorskip("nutpie")
    model, returns = lv.model("CGARCH"), nasdaq[:1500]
    with pytest.warns(lv.ConvergenceWarning):
        posterior = model.sample(returns, draws=100, burn=150, chains=1, seed=0)
    at_mean = model.fix(returns, posterior.draws.mean()[model.parameter_names])
    assert at_mean.loglikelihood == pytest.approx(model.fit(returns).loglikelihood, abs=6)
