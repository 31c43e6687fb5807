"""Default fits with standard errors beside arch's and scivol's: medians over the example series.

Usage: python benchmarks/fitting.py

A is the time of arch's FIGARCH fit. Models that read a measure are timed on the series with one.
"""

import sys
from functools import partial

import numpy as np
import scivol
from timing import arch_fit, cpu_seconds, report

import longvol as lv

A, MEASURED = "arch's FIGARCH", "ENSEMBLE with the range"
# Our model, the peer that it is timed against, and how many times as fast it must be.
TARGETS = [
    ("FIGARCH", A, 40),
    ("FIEGARCH", A, 20),
    ("HYEGARCH", A, 6),
    ("FIAPARCH", A, 10),
    ("R-FIEGARCH", A, 12),
    ("R-FIEGARCH", "FIEGARCH", 1 / 1.5),
    ("MRS-FIEGARCH", A, 2),
    ("MRS-V-FIEGARCH", A, 1 / 1.5),
    ("ENSEMBLE", A, 1),
    (MEASURED, A, 2),
    *((name, f"arch's {name}", 4) for name in ("GARCH", "GJR-GARCH", "EGARCH")),
    *((name, f"scivol's {name}", 3) for name in ("GARCH", "GJR-GARCH", "EGARCH")),
]


def scivol_fit(returns, variance):
    """scivol has no constant mean of its own, so it gets the returns less their mean."""
    spec = variance(1, 1) + scivol.StudentT()
    return spec.fit(returns.to_numpy() - returns.mean()).std_errors


PEERS = {
    A: arch_fit,
    "arch's GARCH": partial(arch_fit, vol="GARCH"),
    "arch's GJR-GARCH": partial(arch_fit, vol="GARCH", o=1),
    "arch's EGARCH": partial(arch_fit, vol="EGARCH", o=1),
    "scivol's GARCH": partial(scivol_fit, variance=scivol.GARCH),
    "scivol's GJR-GARCH": partial(scivol_fit, variance=scivol.GJRGARCH),
    "scivol's EGARCH": partial(scivol_fit, variance=scivol.EGARCH),
}


def seconds_on(series):
    returns = lv.example_returns(series)
    jobs = {name: partial(peer, returns) for name, peer in PEERS.items()}
    for name, _, _ in TARGETS:
        if name not in (MEASURED, "R-FIEGARCH"):
            jobs[name] = partial(lv.fit, returns, name)
        elif series != "wti":
            measure = lv.example_measure(series)
            jobs[name] = partial(lv.fit, returns, name.split()[0], measure=measure)
    seconds = dict(zip(jobs, cpu_seconds(*jobs.values(), repeats=5), strict=True))
    print(f"{series}, in ms:", ", ".join(f"{name} {1000 * s:.1f}" for name, s in seconds.items()))
    return seconds


def main():
    timed = [seconds_on(series) for series in ("nasdaq", "sp500", "wti")]
    met = []
    for name, peer, least in TARGETS:
        ratio = np.median([each[peer] / each[name] for each in timed if name in each])
        met.append(report(f"{name} against {peer}", ratio, "times as fast", least))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
