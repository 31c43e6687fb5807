"""Check that the local Whittle variants remove at least half of the plain estimator's bias.

    python -m checks.whittle_bias [--samples N]

Each design is the log squared returns of a stochastic volatility model. The plain estimator is
shown at its own default bandwidth and at the variants', and the smaller of its biases is the mark.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import longvol as lv
from checks.processes import fractional_volatility

NOBS = 5000
# The method that should help, d, and the number of level shifts expected.
DESIGNS = [("noise", 0.3, 0), ("noise", 0.45, 0), ("shifts", 0.0, 10), ("shifts", 0.2, 10)]


def estimates(rng, method, d, shifts):
    returns = fractional_volatility(rng, NOBS, d, root=0.0, noise=0.8)
    level = np.cumsum((rng.random(NOBS) < shifts / NOBS) * rng.standard_normal(NOBS))
    x = np.log(returns**2) + level
    variant = lv.local_whittle(x, method=method)
    wide = lv.local_whittle(x, bandwidth=variant.bandwidth)
    return lv.local_whittle(x).d, wide.d, variant.d


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=200)
    samples, rows = parser.parse_args().samples, {}
    for number, design in enumerate(DESIGNS):
        rng = np.random.default_rng(number)
        errors = np.array([estimates(rng, *design) for _ in range(samples)]) - design[1]
        rows[design] = [*errors.mean(axis=0), *errors.std(axis=0)[[0, 2]]]
    columns = ["plain bias", "wide plain bias", "bias", "plain sd", "sd"]
    table = pd.DataFrame(rows, columns).T.rename_axis(["method", "d", "shifts"])
    table["removed"] = 1 - table["bias"].abs() / table[columns[:2]].abs().min(axis=1)
    print(table.round(3).to_string())
    return int((table["removed"] < 0.5).any())


if __name__ == "__main__":
    sys.exit(main())
