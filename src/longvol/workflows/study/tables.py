"""Summarise a study's records, each figure with its Monte Carlo standard error (``_mcse``)."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from longvol.arrays import Floats
from longvol.workflows.study.design import Design, Estimator, GeneratingProcess
from longvol.workflows.study.journal import Key
from longvol.workflows.study.replicate import STATUSES, USABLE, Record

CELL = ["process", "nobs", "fit"]


class Cell(NamedTuple):
    """The replications of one process, sample size and fitted model, in order."""

    process: GeneratingProcess
    nobs: int
    fitted: Estimator
    records: list[Record]

    @property
    def key(self) -> tuple[str, int, str]:
        return self.process.name, self.nobs, self.fitted.name

    def collect(self, part: str) -> dict[str, Floats]:
        """By name, an array of the pair of numbers that each usable replication holds."""
        found: dict[str, list[Any]] = {}
        for record in self.records:
            for name, pair in record.get(part, {}).items():
                found.setdefault(name, []).append(pair)
        return {name: np.array(pairs, dtype=np.float64) for name, pairs in found.items()}


def gather(design: Design, records: Mapping[Key, Record]) -> list[Cell]:
    return [
        Cell(p, nobs, fit, [records[p.name, nobs, fit.name, n] for n in range(design.replications)])
        for p, nobs, fit in design.cells()
    ]


def parameter_table(cells: list[Cell], level: float, wanted: Sequence[str] | None) -> pd.DataFrame:
    def rows() -> Iterator[tuple[Any, ...]]:
        for cell in cells:
            found, truth = cell.collect("params"), cell.process.true_values(cell.fitted)
            # A cell in which every fit failed keeps its rows.
            names = list(found) or cell.fitted.reported()
            failures = sum(record["status"] not in USABLE for record in cell.records)
            for name in wanted or names:
                if name in names:
                    values, std_errs = found.get(name, np.empty((0, 2))).T
                    true = truth.get(name, math.nan)
                    accuracy = _accuracy(values, std_errs, true, level)
                    yield *cell.key, name, true, len(values), failures, *accuracy

    figures = _with_errors("mean", "bias", "rmse", "sd", "coverage", "rejection")
    return _frame(rows(), [*CELL, "parameter"], ["true", "n", "failures", *figures, "no_std_err"])


def outcome_table(cells: list[Cell]) -> pd.DataFrame:
    def row(cell: Cell) -> tuple[Any, ...]:
        statuses = [record["status"] for record in cell.records]
        usable = [record["criteria"] for record in cell.records if record["status"] in USABLE]
        criteria = np.array(usable, dtype=np.float64).reshape(-1, 3)
        return (
            *cell.key,
            *map(statuses.count, STATUSES),
            *rate(~np.isin(statuses, USABLE)),
            *(figure for column in criteria.T for figure in mean(column)),
        )

    figures = _with_errors("failure_rate", "loglikelihood", "aic", "bic")
    return _frame(map(row, cells), CELL, [*STATUSES, *figures])


def diagnostic_table(cells: list[Cell], level: float) -> pd.DataFrame:
    def rows() -> Iterator[tuple[Any, ...]]:
        for cell in cells:
            for test, pairs in cell.collect("diagnostics").items():
                values, pvalues = (column[np.isfinite(column)] for column in pairs.T)
                figures = *mean(values), *spread(values), *rate(pvalues < level)
                yield *cell.key, test, len(values), *figures

    return _frame(rows(), [*CELL, "test"], ["n", *_with_errors("mean", "sd", "rejection")])


def failure_table(cells: list[Cell]) -> pd.DataFrame:
    rows = (
        (*cell.key, number, record["status"], record["reason"])
        for cell in cells
        for number, record in enumerate(cell.records)
        if record["status"] not in USABLE
    )
    return _frame(rows, [*CELL, "replication"], ["status", "reason"])


def estimate_table(cells: list[Cell]) -> pd.DataFrame:
    rows = (
        (*cell.key, number, name, *pair)
        for cell in cells
        for number, record in enumerate(cell.records)
        for name, pair in record.get("params", {}).items()
    )
    return _frame(rows, [*CELL, "replication", "parameter"], ["estimate", "std_err"]).astype(float)


def mean(values: Floats) -> tuple[float, float]:
    n = len(values)
    return (
        float(values.mean()) if n else math.nan,
        float(values.std(ddof=1)) / math.sqrt(n) if n > 1 else math.nan,
    )


def root_mean_square(values: Floats) -> tuple[float, float]:
    """Its error is by the delta method, and assumes no normality."""
    square, error = mean(values**2)
    root = math.sqrt(square)
    return root, error / (2 * root) if root else error


def spread(values: Floats) -> tuple[float, float]:
    n = len(values)
    if n < 2:
        return math.nan, math.nan
    return root_mean_square((values - values.mean()) * math.sqrt(n / (n - 1)))


def rate(events: np.ndarray) -> tuple[float, float]:
    if not len(events):
        return math.nan, math.nan
    share = float(events.mean())
    return share, math.sqrt(share * (1 - share) / len(events))


def _accuracy(values: Floats, std_errs: Floats, true: float, level: float) -> tuple[float, ...]:
    """A fit with no standard error has no interval, so it neither covers nor rejects."""
    reach = -special.ndtri(level / 2) * std_errs
    errors = values - true if math.isfinite(true) else np.empty(0)
    covered = np.abs(errors) <= reach[: len(errors)]
    return (
        *mean(values),
        *mean(errors),
        *root_mean_square(errors),
        *spread(values),
        *rate(covered),
        *rate(np.abs(values) > reach),
        int(np.isnan(std_errs).sum()),
    )


def _with_errors(*names: str) -> list[str]:
    return [column for name in names for column in (name, f"{name}_mcse")]


def _frame(rows: Iterable[tuple[Any, ...]], index: list[str], columns: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=[*index, *columns])
    # Levels in the design's order keep the index sorted, so that `.loc` needs no sort_index().
    codes, levels = zip(*(pd.factorize(frame.pop(name)) for name in index), strict=True)
    return frame.set_axis(pd.MultiIndex(levels=levels, codes=codes, names=index))
