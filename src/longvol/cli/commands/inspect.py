"""``longvol inspect``."""

from typing import Annotated, Any

import typer

from longvol.cli import flags, sources
from longvol.cli.output import show, show_json, with_named_rows
from longvol.errors import InputError


def inspect(
    source: sources.ManyFiles,
    rows: Annotated[
        int, typer.Option(metavar="N", min=1, max=1_000_000, help="Rows to show at each end.")
    ] = 5,
    json: flags.Json = False,
) -> None:
    """Show how a file is read, and fit nothing.

    It gives the column, whether it holds prices or returns, the span, the rows dropped, any
    warnings, and the first and last rows. For many series it gives a line each.

    Examples:
      longvol inspect prices.csv
      longvol inspect rates.csv --column USD --from 2020
      longvol inspect rates.csv --all-columns
    """
    if source.many:
        _inspect_each(source, json)
        return
    from longvol.cli.reading import open_table
    from longvol.io.reader.account import describe
    from longvol.report.terminal import paragraph, table_text

    if source.paths:
        table = open_table(source.paths[0], source).preview(source.column, source.kind, rows)
        account = dict(table.attrs)
        said = "\n".join(map(paragraph, describe(account).split("\n")))
    else:
        returns = source.read().returns
        ends = returns.index[:rows].union(returns.index[-rows:])
        table = returns[ends].to_frame("returns")
        account, said = {"column": returns.name, "kind": "returns", "nobs": len(returns)}, ""
    table = with_named_rows(table)
    if json:
        show_json(account | {"preview": table})
    else:
        show(said, table_text(table, {"value": ".10g", "returns": ".6g"}))


def _inspect_each(source: sources.ManyFiles, json: bool) -> None:
    import pandas as pd

    from longvol.report.terminal import table_text

    accounts: dict[str, dict[str, Any]] = {
        name: {"note": str(one)} if isinstance(one, InputError) else dict(one.returns.attrs)
        for name, one in source.read_all(quiet=True).items()
    }
    if json:
        show_json({"table": [{"series": name} | account for name, account in accounts.items()]})
        return
    for account in accounts.values():
        account.setdefault("note", " ".join(account.get("warnings", ())))
        if "dropped" in account:
            counts = account["dropped"]
            account["dropped"] = sum(counts.values()) - counts.get("of other assets", 0)
    columns = ["kind", "nobs", "first_date", "last_date", "dropped", "note"]
    table = pd.DataFrame(accounts.values(), pd.Index(accounts, name="series"), columns)
    show(table_text(table, {"nobs": ",.0f", "dropped": ",.0f"}))
