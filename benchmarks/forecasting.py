"""CPU time of simulation, forecasts, daily refits and appending, as ratios within one run.

    python benchmarks/forecasting.py [EVERY]

arch's 250 refits take about a minute. With EVERY, only one in that many is run, and counted so.
"""

import sys
from statistics import median

from arch import arch_model
from timing import cpu_seconds, report

import longvol as lv

REFITS = 250
SERIES = ("nasdaq", "sp500", "wti")


def peer(returns):
    return arch_model(returns, vol="FIGARCH", dist="t")


def simulation_and_forecasts(returns):
    """How many times as fast as arch each job is."""
    ours, theirs = lv.fit(returns, "FIGARCH"), peer(returns).fit(disp="off")
    model, blank = ours.model, peer(None)

    def simulated(paths):
        return lambda: theirs.forecast(horizon=10, method="simulation", simulations=paths)

    pairs = {
        "FIGARCH simulation, 5,000 returns": (
            lambda: blank.simulate(theirs.params, 5000, burn=2000),
            lambda: model.simulate(ours.params, 5000, burn=2000, seed=0),
        ),
        "10-day forecast with VaR, 1,000 paths": (
            simulated(1000),
            lambda: ours.forecast(10, simulations=1000),
        ),
        "10-day forecast with VaR, 10,000 paths": (simulated(10_000), lambda: ours.forecast(10)),
        "10-day variance, exact against 10,000 paths": (
            simulated(10_000),
            lambda: ours.forecast(10, levels=()),
        ),
    }
    times = {work: cpu_seconds(*jobs, repeats=10) for work, jobs in pairs.items()}
    return {work: slow / fast for work, (slow, fast) in times.items()}


def refits(returns, every):
    start = len(returns) - REFITS

    def theirs():
        for day in range(start, len(returns), every):
            peer(returns[:day]).fit(disp="off").forecast(horizon=1)

    def ours():
        lv.backtest(returns, "FIGARCH", start=start, refit_every=1, jobs=1)

    share = len(range(0, REFITS, every)) / REFITS
    return cpu_seconds(theirs, repeats=1, warm=False)[0] / share / cpu_seconds(ours, repeats=2)[0]


def appending(returns):
    fit = lv.fit(returns, "FIGARCH")
    series = fit.model.simulate(fit.params, 50_000, seed=0)["returns"]
    long, short = (fit.model.fix(series[:nobs], fit.params) for nobs in (50_000, 5000))
    slow, fast = cpu_seconds(lambda: long.append(0.5), lambda: short.append(0.5), repeats=200)
    return slow / fast


def main():
    every = int(sys.argv[1]) if sys.argv[1:] else 1
    met, found = [], [simulation_and_forecasts(lv.example_returns(name)) for name in SERIES]
    for work in found[0]:
        least = 20 if "simulation" in work else None
        met.append(report(work, median(each[work] for each in found), "times as fast", least))
    nasdaq = lv.example_returns()
    met += [
        report("250 daily FIGARCH refits", refits(nasdaq, every), "times as fast", at_least=50),
        report("append to 50,000 against 5,000", appending(nasdaq), "times the time", at_most=2),
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
