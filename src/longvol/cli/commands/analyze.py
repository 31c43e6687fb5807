"""``longvol analyze``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from longvol.cli import flags, sources
from longvol.cli.documents import analysis_document
from longvol.cli.exits import NoResult
from longvol.cli.flags import option
from longvol.cli.output import check_outputs, note, show, show_json
from longvol.shell import shell_command


def analyze(
    source: sources.OneFile,
    parallel: flags.ParallelFlags,
    html: Annotated[Path, typer.Option(metavar="PATH", help="Where to write the report.")] = Path(
        "longvol-report.html"
    ),
    quick: Annotated[
        bool, option("--quick", None, "Skip the bootstrap, and so the verdict.")
    ] = False,
    draws: Annotated[
        int | None, option("--draws", "N", "The most bootstrap samples a test; by default 99.")
    ] = None,
    models: flags.Models = None,
    dist: Annotated[
        str, typer.Option(metavar="NAME", help="normal, t, skewt, ged or skewged.")
    ] = "t",
    no_seasonal: Annotated[
        bool, option("--no-seasonal", None, "Leave intraday returns' time-of-day pattern in.")
    ] = False,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Answer three questions: long memory or regimes, which model, and what risk lies ahead.

    It prints a summary and writes a report: one HTML file that needs no network.

    Examples:
      longvol analyze
      longvol analyze prices.csv --quick --html prices.html
    """
    check_outputs(html, inputs=source.paths)
    import longvol
    from longvol.text import plain

    result = longvol.analyze(
        source.read().returns,
        quick=quick,
        draws=draws,
        models=flags.items(models) or None,
        dist=dist,
        seasonal=False if no_seasonal else None,
        seed=seed,
        **parallel.given(),
    )
    given = source.given() | {"quick": quick, "model": models, "no_seasonal": no_seasonal}
    command = _command(given | {"draws": draws, "dist": dist, "seed": seed})
    result = replace(result, source=result.source | {"command": command})
    written = None
    try:
        result.to_html(html)
        written = html
    finally:
        # A report that cannot be written must not take the answers with it.
        if json:
            show_json(analysis_document(result) | {"html": written})
        else:
            show(result)
    if json:
        note(f"Report: {html}")
    else:
        show(f"\nReport: {plain(html)}")
    if result.best is None:
        raise NoResult("No model could be fitted.")


def _command(given: dict[str, Any]) -> str:
    """A command line with every flag that shapes the result."""
    words = ["longvol", "analyze"]
    if (file := given.pop("file", None)) is not None:
        words.append(f"./{file}" if file.startswith("-") and file != "-" else file)
    for name, value in given.items():
        flag = flags.flag_for(name)
        if isinstance(value, bool):
            words += [flag] * value
        elif value is not None:
            for item in value if isinstance(value, list) else [value]:
                words += [flag, str(item)]
    return shell_command(words)
