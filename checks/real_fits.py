"""Default fits of the models that read a measure, and MF2-GARCH, on real assets.

    python -m checks.real_fits [FOLDER ...]

Each CSV file of a folder is one asset. Its measure is the column `rv5` if it has one, and else its
range. A fit succeeds if it ends at an optimum and its forecast for the next day is near the
recent variance. At most 1% may fail, and only by saying so: an exception fails the check at once.
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import longvol as lv
from checks.assets import DATA, read

MODELS = ("R-EGARCH", "R-FIEGARCH", "MRS-R-FIEGARCH", "RealGARCH", "LOG-HAR", "MF2-GARCH")
MOST_FAILING = 0.01
# Tomorrow's variance lies within this factor of the last quarter's, unless the filter is lost.
FARTHEST, QUARTER = 10, 63


def outcome(name, returns, measure):
    """The status, or "unsound" for a fit that claims success without earning it, and a remark."""
    fit = lv.fit(returns, name, measure=None if name == "MF2-GARCH" else measure)
    if fit.status == "failed":
        return fit.status, fit.notes[0]
    ratio = fit.forecast(1)["variance"].iloc[0] / np.mean(returns.iloc[-QUARTER:] ** 2)
    sound = np.isfinite(fit.loglikelihood) and 1 / FARTHEST < ratio < FARTHEST
    remark = f"{fit.joint_loglikelihood:10.2f}, forecast {ratio:.2f} times the recent variance"
    return fit.status if sound else "unsound", remark


def main(*folders):
    folders = folders or (DATA / "panel", DATA / "realized")
    paths = [path for folder in folders for path in sorted(Path(folder).glob("*.csv"))]
    if not paths:
        sys.exit("There are no files. Give a folder of CSV files, one for each asset.")
    warnings.simplefilter("ignore", lv.ConvergenceWarning)
    counts = {name: Counter() for name in MODELS}
    for path in paths:
        _, returns, measure = read(path)
        for name in MODELS:
            started = time.process_time()
            status, remark = outcome(name, returns, measure)
            counts[name][status] += 1
            asset, seconds = f"{path.parent.name}/{path.stem}", time.process_time() - started
            print(f"{asset:15} {name:15} {status:10} {seconds:5.1f} s {remark}", flush=True)
    for name, found in counts.items():
        print(f"{name:15}", ", ".join(f"{count} {status}" for status, count in found.items()))
    total = sum(counts.values(), Counter())
    return int(total["unsound"] > 0 or total["failed"] > MOST_FAILING * total.total())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
