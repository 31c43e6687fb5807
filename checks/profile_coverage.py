"""Check that 95% profile intervals for d cover in at least 90% of samples, and give their width.

    python -m checks.profile_coverage [--samples N] [--folder PATH] [--jobs N]

The normal intervals are shown beside them; one that is missing counts as a miss, and so does a
failed fit. Results are appended to a file as they come, so a stopped run resumes. Delete the file
after changing the search.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import longvol as lv
from checks.interval_coverage import DESIGNS, NOBS
from longvol.workflows.parallel import Workers

MODELS = ("FIGARCH", "FIEGARCH", "MRS-FIEGARCH")
METHODS = ("profile", "normal")
LEAST_COVERAGE = 0.90


def intervals(task):
    name, seed = task
    model, truth = lv.model(name), DESIGNS[name]
    with warnings.catch_warnings(action="ignore", category=lv.ConvergenceWarning):
        fit = model.fit(model.simulate(truth, NOBS, seed=seed)["returns"])
    record = {"model": name, "seed": seed, "failed": fit.status == "failed"}
    for method in METHODS:
        lower = upper = float("nan")
        if not record["failed"]:
            lower, upper = fit.conf_int(method=method, parameters="d").loc["d"]
        record[f"{method} covers"] = lower <= truth["d"] <= upper
        record[f"{method} width"] = upper - lower
    return record


def read(path):
    # A run that was killed may have left half a line, which is dropped.
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=200, help="of each model")
    parser.add_argument("--folder", type=Path, default=Path("build/coverage"))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    path = options.folder / "profiles.jsonl"
    with Workers(jobs=options.jobs) as workers, path.open("a", buffering=1) as file:
        file.truncate(path.read_bytes().rfind(b"\n") + 1)
        done = {(record["model"], record["seed"]) for record in read(path)}
        tasks = [(name, seed) for seed in range(options.samples) for name in MODELS]
        for _, record in workers.stream(intervals, [t for t in tasks if t not in done]):
            file.write(json.dumps(record) + "\n")
    groups = pd.DataFrame(read(path)).groupby("model")
    summaries = {f"{m} covers": "mean" for m in METHODS} | {f"{m} width": "median" for m in METHODS}
    table = groups.agg({"seed": "size", "failed": "sum"} | summaries)
    print(table.rename(columns={"seed": "samples"}).round(3).to_string())
    return int((table["profile covers"] < LEAST_COVERAGE).any())


if __name__ == "__main__":
    sys.exit(main())
