"""Default fits with standard errors beside arch's: medians over the three example series.

Usage: python benchmarks/fitting.py
"""

import sys
from functools import partial

import numpy as np
from timing import arch_fit, cpu_seconds, report

import longvol as lv

# Our model: the peer that it is timed against, and how many times as fast it must be.
TARGETS = {
    "FIGARCH": ("FIGARCH", 25),
    "FIEGARCH": ("FIGARCH", 10),
    "HYEGARCH": ("FIGARCH", 6),
    "MRS-FIEGARCH": ("FIGARCH", 0.5),
    "GARCH": ("GARCH", 4),
    "GJR-GARCH": ("GJR-GARCH", 4),
    "EGARCH": ("EGARCH", 4),
}
PEERS = {
    "FIGARCH": {},
    "GARCH": {"vol": "GARCH"},
    "GJR-GARCH": {"vol": "GARCH", "o": 1},
    "EGARCH": {"vol": "EGARCH", "o": 1},
}


def main():
    ratios = {name: [] for name in TARGETS}
    for series in ("nasdaq", "sp500", "wti"):
        returns = lv.example_returns(series)
        peers = [partial(arch_fit, returns, **options) for options in PEERS.values()]
        ours = [partial(lv.fit, returns, name) for name in TARGETS]
        seconds = cpu_seconds(*peers, *ours, repeats=5)
        theirs = dict(zip(PEERS, seconds, strict=False))
        times = dict(zip(TARGETS, seconds[len(PEERS) :], strict=True))
        for name, (peer, _) in TARGETS.items():
            ratios[name].append(theirs[peer] / times[name])
        listed = ", ".join(f"{name} {1000 * value:.0f}" for name, value in times.items())
        print(f"{series}, in ms: arch's FIGARCH {1000 * theirs['FIGARCH']:.0f}; {listed}")
    met = [
        report(f"{name} against arch's {peer}", np.median(ratios[name]), "times as fast", least)
        for name, (peer, least) in TARGETS.items()
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
