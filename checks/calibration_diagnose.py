"""Measure how often the verdict of `diagnose` is right, on designs fitted to the NASDAQ example.

    python -m checks.calibration_diagnose rates    five designs, 500 samples of 5,000 returns each
    python -m checks.calibration_diagnose power    short samples, small d, and both effects at once
    python -m checks.calibration_diagnose full     `diagnose` itself on 5 samples of each design

A sample gives one bootstrap draw from each null's fit, and a design pools them (Giacomini, Politis
and White 2013). The sequential test of `diagnose` then reads its draws from the pool. Results are
appended to a file as they come and the designs take turns, so a stopped run can be tabulated with
--report or resumed. Delete the file after changing the search. `rates` exits with 1 on a miss.
"""

import argparse
import json
import math
import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import longvol as lv
from longvol.api.inputs.data import as_data
from longvol.api.model import model_of
from longvol.inference.likelihood.sample import Sample
from longvol.inference.verdict.hypotheses import (
    BOTH,
    MEMORY,
    NEITHER,
    NULLS,
    REGIMES,
    ShortSearch,
    hypothesis_specs,
)
from longvol.inference.verdict.sequential import sequential_test
from longvol.workflows.diagnose.bootstrap import one_draw, resampler, verdict_of
from longvol.workflows.diagnose.evidence import paper_rule
from longvol.workflows.parallel import Workers

LEVEL, DRAWS = 0.05, 99
MOST_FALSE, LEAST_FOUND = 0.08, 0.88
# The paper's rule, and a null that seldom decides a design's verdict, get every fourth sample.
SPARSE = 4
READINGS = 20
TRUTH = {NEITHER: set(), MEMORY: {"memory"}, REGIMES: {"regimes"}, BOTH: {"memory", "regimes"}}
CLAIMS = {"long memory": TRUTH[MEMORY], "regimes": TRUTH[REGIMES], "both": TRUTH[BOTH]}


@dataclass(frozen=True)
class Design:
    model: str
    dist: str = "t"
    nobs: int = 5000
    d: float | None = None

    def __str__(self):
        held = "" if self.d is None else f", d = {self.d}"
        return f"{self.model}, {self.dist}{held}" + f", T = {self.nobs}" * (self.nobs != 5000)

    def fit(self):
        model = model_of(hypothesis_specs(self.dist)[self.model])
        if self.d is not None:
            model = lv.model(MEMORY, dist=self.dist, news_limit=10, fixed={"phi": 0, "d": self.d})
        return model.fit(lv.example_returns(), effort=3)


MAIN = [Design(NEITHER), *(Design(m, dist) for m in (MEMORY, REGIMES) for dist in ("t", "skewt"))]
HARD = [
    *(Design(model, nobs=nobs) for model in (MEMORY, REGIMES) for nobs in (1000, 2500)),
    Design(MEMORY, d=0.2),
    Design(MEMORY, d=0.4),
    Design(BOTH),
]
PARTS = {"rates": (MAIN, 500), "power": (HARD, 60), "full": (MAIN, 5)}


def run_sample(part, fits, task):
    design, number = task
    seed = 10**6 * [*MAIN, *HARD].index(design) + number
    fit, began = fits[design], time.process_time()
    returns = fit.model.simulate(fit.params, design.nobs, seed=seed)["returns"].to_numpy()
    if part == "full":
        record = in_full(returns, seed)
    else:
        record = one_draw_each(design, returns, seed, number if part == "rates" else None)
    seconds = time.process_time() - began
    return {"design": str(design), "number": number, **record, "seconds": seconds}


def in_full(returns, seed):
    found = lv.diagnose(returns, seed=seed, jobs=1)
    pvalues = {name: getattr(found, name) for name in ("p_neither", "p_memory", "p_regimes")}
    counts = {name: int(found.tests[name].sum()) for name in ("draws", "failed", "exploded")}
    return {"verdict": found.verdict, **pvalues, **counts}


def one_draw_each(design, returns, seed, number):
    """Without a number, every null gets a draw and the paper's rule is left out."""
    specs = hypothesis_specs()
    search = ShortSearch(specs, Sample(returns))
    deciding = [null for null in NULLS if (null == NEITHER) == (design.model == NEITHER)]
    nulls = NULLS if number is None or number % SPARSE == 0 else deciding
    record = {
        "statistics": {null: search.statistic(null) for null in NULLS},
        "draws": {null: one_draw(specs, null, resampler(search, null), seed, 0) for null in nulls},
    }
    if number is not None and number % SPARSE == 1:
        record["paper"] = paper_rule(as_data(returns), "t", LEVEL).verdict
    return record


def rates(design, records):
    """A design's row, in percent. Each sample is judged several times, on fresh picks of draws."""
    rng, truth = np.random.default_rng(0), TRUTH[design.model]
    draws = {null: [r["draws"][null] for r in records if null in r["draws"]] for null in NULLS}
    pools = {null: np.array([statistic for statistic, _ in draws[null]]) for null in NULLS}
    verdicts, hasty = [], dict.fromkeys(NULLS, 0)
    for record in records * READINGS:
        rejected = {}
        for null, statistic in record["statistics"].items():
            picked = rng.choice(pools[null], DRAWS)
            rejected[null] = sequential_test(statistic, picked.tolist(), DRAWS, LEVEL).rejected
            pvalue = (1 + np.sum(~(picked < statistic))) / (DRAWS + 1)
            hasty[null] += rejected[null] and pvalue > LEVEL
        verdicts.append(verdict_of(rejected))
    claims = [CLAIMS.get(verdict, set()) for verdict in verdicts]
    paper = [record["paper"] for record in records if "paper" in record]
    row = {
        "samples": len(records),
        "false claim": percent([bool(claim - truth) for claim in claims]),
        "found": percent([truth <= claim for claim in claims]) if truth else math.nan,
    }
    for verdict in ("neither", *CLAIMS, "undecided"):
        row[verdict] = percent([each == verdict for each in verdicts])
    row["rejected only by stopping early"] = 100 * max(hasty.values()) / len(verdicts)
    if paper:
        row["paper's rule: samples"] = len(paper)
        for verdict in ("long memory", "spurious long memory", "no long memory", "undecided"):
            row[f"paper's rule: {verdict}"] = percent([each == verdict for each in paper])
    everything = [draw for null in NULLS for draw in draws[null]]
    return row | {
        "draws": len(everything),
        "failed draws": sum(math.isnan(statistic) for statistic, _ in everything),
        "exploded paths": sum(exploded for _, exploded in everything),
    }


def percent(events):
    return 100 * float(np.mean(events))


def misses(table, samples):
    for design, row in table.items():
        if row["samples"] < samples:
            yield f"{design}: only {row['samples']:.0f} of {samples} samples"
        if row["false claim"] > 100 * MOST_FALSE:
            yield f"{design}: false claims in {row['false claim']:.1f}%, above {MOST_FALSE:.0%}"
        if row["found"] < 100 * LEAST_FOUND:
            yield f"{design}: found in {row['found']:.1f}%, below {LEAST_FOUND:.0%}"


def read(path):
    # A run that was killed may have left half a line, which is dropped.
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def extend(path, part, samples, jobs):
    designs, records = PARTS[part][0], read(path)
    done = {(record["design"], record["number"]) for record in records}
    tasks = [(d, number) for number in range(samples) for d in designs]
    tasks = [(design, number) for design, number in tasks if (str(design), number) not in done]
    work = partial(run_sample, part, {design: design.fit() for design in designs if tasks})
    path.parent.mkdir(parents=True, exist_ok=True)
    with Workers(jobs=jobs) as workers, path.open("a", buffering=1) as file:
        file.truncate(path.read_bytes().rfind(b"\n") + 1)
        for _, record in workers.stream(work, tasks, ordered=True, label=part):
            file.write(json.dumps(record) + "\n")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=PARTS, nargs="?", default="rates")
    parser.add_argument("--folder", type=Path, default=Path("build/calibration"))
    parser.add_argument("--samples", type=int, help="for each design")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--report", action="store_true", help="tabulate without running more")
    options = parser.parse_args()
    designs, usual = PARTS[options.part]
    path, samples = options.folder / f"{options.part}.jsonl", options.samples or usual
    if not options.report:
        extend(path, options.part, samples, options.jobs)
    records = [record for record in read(path) if record["number"] < samples]
    groups = {d: [r for r in records if r["design"] == str(d)] for d in designs}
    if not all(groups.values()):
        sys.exit(f"{path} does not yet have a sample of every design.")
    print(f"{sum(record['seconds'] for record in records) / 60:.1f} CPU minutes")
    if options.part == "full":
        print(pd.DataFrame(records).sort_values(["design", "number"]).round(2).to_string())
        return
    table = pd.DataFrame({str(design): rates(design, group) for design, group in groups.items()})
    print(table.round(2).to_string())
    if options.part == "rates" and (missed := list(misses(table, samples))):
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
