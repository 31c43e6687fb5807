"""Fit, forecast and test VaR: the empirical study of Mohammadi Basatini and Rezakhah (2019).

"Markov switch smooth transition HYGARCH model: Stability and estimation", Communications in
Statistics - Theory and Methods. What its tables call HYGARCH is MIX-HYGARCH here.

Tables 4-11, with Student t and one fit:

    python examples/msst_hygarch.py --example sp500 --from 2002-08-14 --to 2014-07-15

Tables 14-20, with skewed t and a rolling window:

    python examples/msst_hygarch.py usdeur.csv --from 2013-09-10 --to 2017-09-06 --rolling

The paper's window of 100 cannot be followed: longvol needs 10 returns for each parameter, which
is 220 for MSST-HYGARCH with skewed t.
"""

from itertools import combinations

import pandas as pd
from common import data_parser, read, run, show, show_description, show_notes

import longvol as lv

MODELS = ["MSST-HYGARCH", "ST-HYGARCH", "MIX-HYGARCH"]
LEVELS = (0.05, 0.1)


def study(args):
    returns = read(args)
    show_description(returns)
    split = args.in_sample
    if split is None:
        split = len(returns) // 2 if args.rolling else 2 * len(returns) // 3
    if not 0 < split < len(returns):
        raise lv.InputError(f"--in-sample must leave some of {len(returns):,} returns to forecast.")
    if args.rolling and args.window > split:
        raise lv.InputError(f"--window cannot exceed the {split:,} returns in sample.")

    fits, errors = {}, {}
    for name in MODELS:
        fits[name], errors[name] = estimate(name, returns.iloc[:split], args)
    forecasts = {name: forecast(name, fit, returns, args) for name, fit in fits.items()}
    # A failed window can leave a gap, and all models must be scored on the same days.
    shared = pd.concat(forecasts, axis=1).notna().all(axis=1)
    forecasts = {name: days[shared] for name, days in forecasts.items()}

    for name, fit in fits.items():
        show(name, pd.DataFrame({"estimate": fit.params, "std_err": errors[name]}))
    show_notes({name: fit.notes for name, fit in fits.items()})
    scores = {name: performance(fit, forecasts[name]) for name, fit in fits.items()}
    show("Performance", pd.DataFrame(scores).T)
    for level in LEVELS:
        show_value_at_risk(forecasts, level)


def model(name, args, fixed=None):
    return lv.model(name, mean="zero", dist="skewt" if args.rolling else "t", fixed=fixed)


def estimate(name, returns, args):
    """A fit with its standard errors, or with its posterior deviations."""
    if args.gibbs is None:
        fit = model(name, args).fit(returns)
        return fit, fit.std_err
    half = args.gibbs // 2
    posterior = model(name, args).sample(
        returns, method="griddy-gibbs", burn=half, draws=half, chains=1, seed=args.seed
    )
    return posterior.to_fit(), posterior.summary()["sd"]


def forecast(name, fit, returns, args):
    """One-step forecasts of the returns after those of `fit`."""
    options = {"levels": LEVELS, "var_method": "scaled", "jobs": args.jobs}

    def hold(fit, returns):
        held = model(name, args, fixed=fit.params)
        result = lv.backtest(returns, held, start=fit.nobs, refit_every=None, **options)
        return result.forecasts[name]

    if not args.rolling:
        return hold(fit, returns)
    window, step = args.window, args.refit_every
    if args.gibbs is None:
        result = lv.backtest(
            returns, model(name, args), start=fit.nobs, window=window, refit_every=step, **options
        )
        for _, start, _, reason in result.failures.itertuples(index=False):
            show_notes({name: [f"The window from {start} failed. {reason}"]})
        return result.forecasts[name]
    # A backtest refits by maximum likelihood, so the sampler's windows are walked here.
    stretches = (returns.iloc[t - window : t + step] for t in range(fit.nobs, len(returns), step))
    return pd.concat(hold(estimate(name, one.iloc[:window], args)[0], one) for one in stretches)


def performance(fit, days):
    inside = lv.forecast_losses(fit.returns, variance=fit.conditional_volatility**2)
    outside = lv.forecast_losses(days["returns"], variance=days["variance"])
    stability = fit.stability()
    return {
        "rmse_in": inside.mean["rmse"],
        "loglik_in": fit.loglikelihood,
        "days_out": len(days),
        "rmse_out": outside.mean["rmse"],
        "loglik_out": days["log_score"].sum(),
        "radius": stability.radius,
        "paper_radius": stability.paper_radius,
    }


def show_value_at_risk(forecasts, level):
    coverage, losses = {}, {}
    for name, days in forecasts.items():
        returns, var = days["returns"], days[f"VaR_{level}"]
        tests = lv.var_tests(returns, var, level=level)
        coverage[name] = {
            "expected": level * len(days),
            "breaches": tests.loc["Breaches", "statistic"],
            "LR_uc": tests.loc["Kupiec", "statistic"],
            "LR_ind": tests.loc["Independence", "statistic"],
            "LR_cc": tests.loc["Conditional coverage", "statistic"],
        }
        losses[name] = lv.forecast_losses(returns, var=var, level=level).daily["breach"]
    show(f"{level:.0%} VaR; the 5% critical values are 3.84, 3.84, 5.99", pd.DataFrame(coverage).T)

    signs = {}
    for first, second in combinations(losses, 2):
        test = lv.sign_test(losses[first], losses[second], alternative="less")
        signs[f"{first} < {second}"] = {"statistic": test.statistic, "pvalue": test.pvalue}
    show(f"Sign test of the {level:.0%} VaR losses, without tied days", pd.DataFrame(signs).T)


if __name__ == "__main__":
    parser = data_parser(__doc__)
    add = parser.add_argument
    add("--in-sample", type=int, metavar="N", help="default: two thirds, or half with --rolling")
    add("--rolling", action="store_true", help="use skewed t, and refit on a rolling window")
    add("--window", type=int, default=250, metavar="N", help="its length (default 250)")
    add("--refit-every", type=int, default=20, metavar="DAYS", help="its step (default 20)")
    add(
        "--gibbs",
        type=int,
        nargs="?",
        const=10_000,
        metavar="ITERATIONS",
        help="use Griddy Gibbs posterior means (default 10,000 iterations, half discarded)",
    )
    add("--seed", type=int, default=1, help="of the sampler (default 1)")
    run(study, parser)
