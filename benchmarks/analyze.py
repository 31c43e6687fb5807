"""CPU time of the whole `longvol analyze --jobs 1` process, as a multiple of arch's FIGARCH fit.

python benchmarks/analyze.py
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import startup
from timing import arch_fit, cpu_seconds, report

import longvol as lv


def main():
    fits = [partial(arch_fit, lv.example_returns(name)) for name in ("nasdaq", "sp500", "wti")]
    peer = np.median(cpu_seconds(*fits, repeats=2))
    with tempfile.TemporaryDirectory() as folder:
        words = ["-m", "longvol", "analyze", "--jobs", "1", "--html", Path(folder, "report.html")]
        # The first run fills a cache of its own, which the later ones then use.
        cache = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        first, *later = (startup.cpu_seconds(words, **cache) for _ in range(3))
    print(f"A, arch's FIGARCH fit, median over the example series: {peer:.2f} s")
    met = [
        report("longvol analyze --jobs 1", min(later) / peer, "A", at_most=25),
        report("the same with an empty cache", first / peer, "A", at_most=90),
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
