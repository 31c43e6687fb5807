"""From FILE and the file flags to returns and regressors, saying on stderr what was read."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from longvol.cli.flags import FileFlags, RegressorFlags, refuse_unused
from longvol.cli.output import note
from longvol.errors import InputError
from longvol.io.examples import example_returns
from longvol.io.reader import selection
from longvol.io.reader.account import describe, label
from longvol.io.reader.cells.dates import STAMP
from longvol.io.reader.messages import counted, printable
from longvol.io.table import PriceTable
from longvol.workflows.attempts import Input


def read_one(
    file: str | None, flags: FileFlags, regressors: RegressorFlags | None, offer_all: bool = False
) -> Input:
    wanted = regressors.given() if regressors else {}
    if file is None:
        return Input(_example(flags, wanted))
    table = open_table(file, flags)
    try:
        returns = table.returns(flags.column, flags.kind)
    except InputError as error:
        if offer_all and "Several columns" in str(error):
            raise InputError(f"{error} Or take each with --all-columns.") from None
        raise
    note(describe(returns.attrs))
    return _with_regressors(returns, _regressors(table, wanted))


def read_many(
    paths: list[str], flags: FileFlags, regressors: RegressorFlags | None, every: bool, quiet: bool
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
            series = _series_in(file, flags, wanted, every)
            if not quiet:
                note(_account(file, series))
            for column, one in series.items():
                parts = [title] * (len(files) > 1 or not column) + [column] * bool(column)
                found[" / ".join(parts)] = one
        except InputError as error:
            found[title] = error
    errors = [one for one in found.values() if isinstance(one, InputError)]
    if len(errors) == len(found):
        raise errors[0] if errors else InputError("Every column is a regressor. Leave one out.")
    return found


def open_table(file: str, flags: FileFlags) -> PriceTable:
    names = ("sheet", "date_format", "decimal", "encoding", "where", "start", "end", "bad_rows")
    return PriceTable(file, **{name: getattr(flags, name) or None for name in names})


def _series_in(
    file: str, flags: FileFlags, wanted: dict[str, Any], every: bool
) -> dict[str, Input | InputError]:
    table = open_table(file, flags)
    regressors = _regressors(table, wanted)
    if not every:
        return {"": _with_regressors(table.returns(flags.column, flags.kind), regressors)}
    used = {name for what in regressors.keys() - {"x_lag"} for name in regressors[what].columns}
    return {
        name: one if isinstance(one, InputError) else _with_regressors(one, regressors)
        for name, one in table.all_returns(flags.column, flags.kind).items()
        if name not in used
    }


def _account(file: str, series: dict[str, Input | InputError]) -> str:
    """In full for a file's one series; for its many, a count and their warnings."""
    read = {name: one.returns.attrs for name, one in series.items() if isinstance(one, Input)}
    if "" in read:
        return describe(read[""])
    counts = Counter(f"of {read[name]['kind']}" if name in read else "unusable" for name in series)
    parts = ", ".join(f"{count:,} series {what}" for what, count in counts.items())
    lines = [f"{file}: {parts}. `longvol inspect --all-columns` shows each."]
    lines += [f"Warning: {name}: {text}" for name in read for text in read[name]["warnings"]]
    return "\n".join(map(printable, lines))


def _regressors(table: PriceTable, wanted: dict[str, Any]) -> dict[str, Any]:
    return {
        what: given if what == "x_lag" else pd.concat(map(table.values, given), axis=1, sort=True)
        for what, given in wanted.items()
    }


def _with_regressors(returns: pd.Series, regressors: dict[str, Any]) -> Input:
    tables = [regressors[what] for what in regressors.keys() - {"x_lag"}]
    if regressors.get("x_lag") and any(x.index[0] == returns.index[0] for x in tables if len(x)):
        note("The first return was dropped: --x-lag 1 needs a row of regressors before it.")
        returns = returns.iloc[1:]
    return Input(returns, regressors)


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
