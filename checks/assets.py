"""Real assets and their backtests, which the league and the sanity check share."""

import argparse
import hashlib
import pickle
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import longvol as lv
from longvol.api.internal import spec_of
from longvol.models.presets import PRESETS
from longvol.workflows.parallel import Workers

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FIRST_FIT, REFIT_EVERY = 2000, 500
LEVELS = (0.01, 0.025)
WEEK, FORTNIGHT, MONTH = 5, 10, 22
# For variances that have no formula. The error of one day's paths averages out over the days.
PATHS = 100
MEASURED = "ENSEMBLE with the measure"
FORECASTERS = ("ENSEMBLE", MEASURED, *PRESETS)


class Asset(NamedTuple):
    name: str
    returns: pd.Series
    measure: pd.Series | None


class Record(NamedTuple):
    """What is kept of one model's backtest on one asset."""

    forecasts: dict[int, pd.DataFrame]
    notes: tuple[str, ...]
    failures: int


def read(path):
    """Its measure is the column rv5 if it has one, and else its range."""
    with path.open(encoding="utf-8") as file:
        column = "rv5" if "rv5" in file.readline() else "range"
    measure = lv.read_measure(path, measure=column, quiet=True)
    return Asset(f"{path.parent.name}-{path.stem}", lv.read_returns(path, quiet=True), measure)


def assets_in(folder):
    """Without that folder, the example series that have a range."""
    if paths := sorted(folder.glob("*.csv")):
        return [read(path) for path in paths]
    print(f"There are no files in {folder}, so the example series are used.")
    return [Asset(x, lv.example_returns(x), lv.example_measure(x)) for x in ("nasdaq", "sp500")]


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=DATA / "panel", help="a CSV file an asset")
    parser.add_argument("--models", nargs="+", default=FORECASTERS)
    parser.add_argument("--folder", type=Path, default=Path("build/backtests") / _source_mark())
    parser.add_argument("--jobs", type=int)
    return parser.parse_args()


def records(assets, options):
    """By model and asset. They stay in the folder, so a stopped run resumes."""
    options.folder.mkdir(parents=True, exist_ok=True)
    tasks = [(name, asset) for name in options.models for asset in assets]
    with Workers(jobs=options.jobs) as workers:
        found = workers.map(partial(_record, options.folder), tasks, label="Backtesting")
    return {(name, asset.name): each for (name, asset), each in zip(tasks, found, strict=True)}


def _record(folder, task):
    name, asset = task
    path = folder / f"{asset.name} {name}.pickle"
    if not path.exists():
        draft = path.with_suffix(".part")
        draft.write_bytes(pickle.dumps(tuple(_backtest(name, asset))))
        draft.replace(path)
    return Record(*pickle.loads(path.read_bytes()))


def _backtest(name, asset):
    """Only an ensemble's sums have their tails scored, since others' take many paths a day."""
    model = lv.model(name.split()[0])
    spec, horizons = spec_of(model), (WEEK, FORTNIGHT, MONTH)
    measure = asset.measure if name == MEASURED or spec.needs_measure else None
    run = partial(lv.backtest, measure=measure, jobs=1, progress=False)
    whole = partial(run, asset.returns, {name: model}, start=FIRST_FIT, refit_every=REFIT_EVERY)
    variances = {"levels": (), "horizons": horizons, "simulations": PATHS}
    if model.name == "ENSEMBLE":
        parts = [days := whole(levels=LEVELS, horizons=horizons)]
    elif spec.regimes == 1:
        days, parts = whole(levels=LEVELS), [whole(**variances)]
    else:
        # The searches are dear, so their estimates are used again.
        days, parts = whole(levels=LEVELS), []
        for number, (_, params) in enumerate(days.params[name].iterrows()):
            start = FIRST_FIT + number * REFIT_EVERY
            known, held = asset.returns[: start + REFIT_EVERY], lv.model(name, fixed=params)
            parts.append(run(known, {name: held}, start=start, refit_every=None, **variances))
    sums = {h: pd.concat([part.at(h).forecasts[name] for part in parts]) for h in horizons}
    return Record({1: days.forecasts[name]} | sums, days.notes, len(days.failures))


def _source_mark():
    """Backtests that other code made are not read."""
    sources = sorted(Path(lv.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
