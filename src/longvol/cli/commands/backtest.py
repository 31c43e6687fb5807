"""``longvol backtest``."""

from pathlib import Path
from typing import Annotated, Any

from longvol.cli import flags, sources
from longvol.cli.commands.forecast import RiskFlags
from longvol.cli.flags import option
from longvol.cli.output import check_outputs, show, show_json, with_named_rows, write_csv

_FEWEST_TO_COMPARE = 10


def backtest(
    source: sources.OneFile,
    options: flags.ModelFlags,
    regressors: flags.RegressorFlags,
    risk: RiskFlags,
    parallel: flags.ParallelFlags,
    models: flags.Models = None,
    start: Annotated[
        str | None,
        option(
            "--start",
            "N|DATE",
            "The first return to forecast: a position, or a date such as 2020-01. By default the "
            "last quarter is forecast.",
        ),
    ] = None,
    refit_every: Annotated[
        str, option("--refit-every", "N|never", "Days between refits; by default 20.")
    ] = "20",
    window: Annotated[
        int | None, option("--window", "N", "Fit to the latest N returns; by default to all.")
    ] = None,
    effort: Annotated[float, option("--effort", "FACTOR", "Multiplies the number of starts.")] = 1,
    forecasts: Annotated[
        Path | None, option("--forecasts", "PATH", "Write each day's forecasts as CSV.")
    ] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    csv: flags.Csv = None,
) -> None:
    """Forecast each day from the returns before it, and score and test the forecasts.

    By default the models are GARCH, FIGARCH and FIEGARCH.

    Examples:
      longvol backtest prices.csv --model GARCH,MRS-GARCH --start 2020-01
      longvol backtest prices.csv --window 1000 --refit-every 5 --forecasts var.csv
    """
    check_outputs(csv, forecasts, inputs=source.paths)
    import pandas as pd

    from longvol.checks import whole_number
    from longvol.report.terminal import table_text
    from longvol.workflows.backtest import DEFAULT_MODELS, backtest

    whole_number(seed, "--seed", 0, 2**63 - 1)
    given = source.read(regressors)
    result = backtest(
        given.returns,
        flags.items(models) or DEFAULT_MODELS,
        start=_whole_or_text(start),
        refit_every=None
        if refit_every.lower() in ("never", "none")
        else _whole_or_text(refit_every),
        window=window,
        effort=effort,
        **risk.options() | options.options() | parallel.given() | given.regressors,
    )
    table = result.table
    comparing = (table["days"] >= _FEWEST_TO_COMPARE).sum() > 1
    comparison = result.comparison(seed=seed) if comparing else None
    days = {name: with_named_rows(one) for name, one in result.forecasts.items()}
    if json:
        names = ("levels", "notes", "failures")
        document = {"table": table, "comparison": comparison, "forecasts": days}
        show_json(document | {name: getattr(result, name) for name in names})
    else:
        title = "QLIKE against the best model (Diebold-Mariano, sign test, 90% confidence set)"
        show(result, comparison is not None and table_text(comparison, title=title))
    write_csv(csv, table)
    if forecasts:
        write_csv(forecasts, pd.concat(days, names=["model"]))


def _whole_or_text(word: str | None) -> Any:
    """What is no number is left for `backtest` to read or to refuse."""
    try:
        return int(word or "")
    except ValueError:
        return word
