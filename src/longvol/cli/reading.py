"""From FILE and the file flags to returns and regressors, saying on stderr what was read."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from longvol.cli.flags import FileFlags, RegressorFlags, refuse_unused
from longvol.cli.measure import WantedMeasure
from longvol.cli.output import note
from longvol.errors import InputError, printable
from longvol.io.examples import example_measure, example_returns
from longvol.io.gains import vouch_for
from longvol.io.reader import selection
from longvol.io.reader.account import describe, describe_measure, label
from longvol.io.reader.cells.dates import STAMP
from longvol.io.reader.measure import RANGE
from longvol.io.reader.messages import counted
from longvol.io.table import PriceTable, Reading
from longvol.workflows.attempts import Input


def read_one(
    file: str | None,
    flags: FileFlags,
    regressors: RegressorFlags | None,
    measure: WantedMeasure | None,
    offer_all: bool = False,
) -> Input:
    wanted = regressors.given() if regressors else {}
    if file is None:
        return _with_example_measure(_example(flags, wanted), measure)
    table = open_table(file, flags)
    try:
        reading = table.read(flags.column, flags.kind, measure.name if measure else None)
    except InputError as error:
        if offer_all and "Several columns" in str(error):
            raise InputError(f"{error} Or take each with --all-columns.") from None
        raise
    note(describe(reading.returns.attrs))
    if measure and measure.required and reading.measure is None:
        raise InputError(reading.why_no_measure)
    if measure:
        note(about_measure(reading.measure, reading.why_no_measure))
    if flags.no_check_returns:
        vouch_for(reading.returns)
    return _with_regressors(reading, _regressors(table, wanted))


def read_many(
    paths: list[str],
    flags: FileFlags,
    regressors: RegressorFlags | None,
    measure: WantedMeasure | None,
    every: bool,
    quiet: bool,
) -> dict[str, Input | InputError]:
    """Series are named by their column if there is one file, and else by their file too."""
    files = list(dict.fromkeys(paths))
    if not files:
        raise InputError("--all-columns needs a FILE with several assets.")
    stems = [Path(file).stem for file in files]
    wanted = regressors.given() if regressors else {}
    found: dict[str, Input | InputError] = {}
    for file, title in zip(files, stems if len(set(stems)) == len(files) else files, strict=True):
        try:
            series = _series_in(file, flags, wanted, measure.name if measure else None, every)
            if not quiet:
                note(_account(file, series))
            for column, one in series.items():
                found[f"{title} / {column}" if column and files[1:] else column or title] = one
        except InputError as error:
            found[title] = error
    errors = [one for one in found.values() if isinstance(one, InputError)]
    if len(errors) == len(found):
        raise errors[0] if errors else InputError("Every column is a regressor. Leave one out.")
    read = [one for one in found.values() if isinstance(one, Input)]
    if measure and measure.required and all(one.measure is None for one in read):
        raise InputError(read[0].why_no_measure)
    if flags.no_check_returns:
        for one in read:
            vouch_for(one.returns)
    return found


def about_measure(measure: pd.Series | None, why_none: str) -> str:
    return why_none if measure is None else describe_measure(measure.attrs)


def open_table(file: str, flags: FileFlags) -> PriceTable:
    names = ("sheet", "date_format", "decimal", "encoding", "where", "start", "end", "bad_rows")
    return PriceTable(file, **{name: getattr(flags, name) or None for name in names})


def _series_in(
    file: str, flags: FileFlags, wanted: dict[str, Any], measure: str | None, every: bool
) -> dict[str, Input | InputError]:
    table = open_table(file, flags)
    regressors = _regressors(table, wanted)
    if not every:
        return {"": _with_regressors(table.read(flags.column, flags.kind, measure), regressors)}
    used = {name for what in regressors.keys() - {"x_lag"} for name in regressors[what].columns}
    return {
        name: one if isinstance(one, InputError) else _with_regressors(one, regressors)
        for name, one in table.read_all(flags.column, flags.kind, measure).items()
        if name not in used
    }


def _account(file: str, series: dict[str, Input | InputError]) -> str:
    """In full for a file's one series; for its many, a count and their warnings."""
    usable = {name: one for name, one in series.items() if isinstance(one, Input)}
    read = {name: one.returns.attrs for name, one in usable.items()}
    if only := usable.get(""):
        return f"{describe(read[''])}\n{about_measure(only.measure, only.why_no_measure)}".strip()
    counts = Counter(f"of {read[name]['kind']}" if name in read else "unusable" for name in series)
    parts = ", ".join(f"{count:,} series {what}" for what, count in counts.items())
    lines = [f"{file}: {parts}. `longvol inspect --all-columns` shows each."]
    lines += [f"Warning: {name}: {text}" for name in read for text in read[name]["warnings"]]
    measures = {name: one.measure.attrs for name, one in usable.items() if one.measure is not None}
    if measures or any(one.why_no_measure for one in usable.values()):
        lines.insert(1, f"{len(measures):,} of them have a measure.")
    lines += [
        f"Warning: {name}: {text}" for name in measures for text in measures[name]["warnings"]
    ]
    return "\n".join(map(printable, lines))


def _regressors(table: PriceTable, wanted: dict[str, Any]) -> dict[str, Any]:
    return {
        what: given if what == "x_lag" else pd.concat(map(table.values, given), axis=1, sort=True)
        for what, given in wanted.items()
    }


def _with_regressors(reading: Reading, regressors: dict[str, Any]) -> Input:
    returns = reading.returns
    tables = [regressors[what] for what in regressors.keys() - {"x_lag"}]
    if regressors.get("x_lag") and any(x.index[0] == returns.index[0] for x in tables if len(x)):
        note("The first return was dropped: --x-lag 1 needs a row of regressors before it.")
        returns = returns.iloc[1:]
    return Input(returns, regressors, reading.measure, reading.why_no_measure)


def _with_example_measure(returns: pd.Series, measure: WantedMeasure | None) -> Input:
    if measure is None:
        return Input(returns)
    if measure.name != RANGE:
        raise InputError("The example series has no columns. Use --measure range, or give a FILE.")
    note("The measure is its true range.")
    return Input(returns, measure=example_measure().loc[returns.index])


def _example(flags: FileFlags, regressors: dict[str, Any]) -> pd.Series:
    unused = {k: v for k, v in flags.given().items() if k not in ("start", "end")}
    refuse_unused("without a FILE", **unused, **regressors)
    returns = example_returns()
    bounds = selection.bound(flags.start, end=False), selection.bound(flags.end, end=True)
    returns = returns[selection.within(returns.index.to_numpy(STAMP), *bounds)]
    if returns.empty:
        raise InputError("The example series runs from 1999 to 2018: --from and --to leave none.")
    span = f"from {label(returns.index, 0)} to {label(returns.index, -1)}"
    note(f"Example series: {returns.name}, {counted(len(returns), 'return')} {span}.")
    return returns
