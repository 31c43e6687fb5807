"""CPU time of diagnose on 5,000 returns of each example, as a ratio to arch's FIGARCH fit.

python benchmarks/diagnose.py
"""

import sys
from functools import partial

from timing import arch_fit, cpu_seconds, report

import longvol as lv

NOBS, MOST = 5000, 6


def printed(returns):
    """The text includes the second opinion's fits and profiles."""
    return repr(lv.diagnose(returns, jobs=1))


def main():
    met = True
    for name in ("nasdaq", "sp500", "wti"):
        returns = lv.example_returns(name).iloc[-NOBS:]
        jobs = (partial(job, returns) for job in (arch_fit, lv.diagnose, printed))
        peer, verdict, text = cpu_seconds(*jobs, repeats=2)
        met &= report(f"verdict, {name}", verdict / peer, "times arch's", at_most=MOST)
        report(f"verdict and second opinion, {name}", text / peer, "times arch's")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
