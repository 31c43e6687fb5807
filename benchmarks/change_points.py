"""CPU time of change_points on 50,000 returns, as a ratio to arch's FIGARCH fit of the same.

    python benchmarks/change_points.py [PRICES.csv]

The file has dates in its first column and prices in its last. Without one, the benchmark looks for
the hourly EUR/USD series beside the checkout, and otherwise repeats the NASDAQ example.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from timing import cpu_seconds, report

import longvol as lv

EURUSD = Path(__file__).resolve().parents[2] / "shared/data/series/eurusd_hourly.csv"


def main():
    path = Path(sys.argv[1]) if sys.argv[1:] else EURUSD
    if sys.argv[1:] or path.exists():
        returns = np.diff(np.log(pd.read_csv(path).iloc[:, -1].to_numpy()))
    else:
        returns = np.resize(lv.example_returns().to_numpy(), 50_000)
    returns /= returns.std()
    figarch = partial(arch_model(returns, vol="FIGARCH").fit, disp="off")
    (peer,) = cpu_seconds(figarch, repeats=2, warm=False)
    print(f"arch's FIGARCH on {len(returns):,} returns: {peer:.2f} s")
    cases = {
        "raw returns": returns,
        "GARCH-standardised": arch_model(returns).fit(disp="off").std_resid,
        "independent noise": np.random.default_rng(0).standard_normal(len(returns)),
    }
    met = True
    for name, x in cases.items():
        (ours,) = cpu_seconds(partial(lv.change_points, x))
        work = f"{name}, {len(lv.change_points(x).positions)} changes"
        target = None if name == "independent noise" else 1
        met &= report(work, ours / peer, "of arch's", at_most=target)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
