"""``longvol diagnose``."""

from typing import Annotated

import typer

from longvol.cli import flags, sources
from longvol.cli.documents import diagnosis_document
from longvol.cli.flags import option, refuse_unused
from longvol.cli.output import show, show_json


def diagnose(
    source: sources.OneFile,
    parallel: flags.ParallelFlags,
    draws: Annotated[
        int | None, option("--draws", "N", "The most bootstrap samples for a test; by default 99.")
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="The level of each test.")] = 0.05,
    dist: Annotated[str, typer.Option(metavar="NAME", help="Of the likelihoods.")] = "t",
    seasonal: Annotated[
        bool, option("--seasonal", None, "Divide intraday returns by a time-of-day factor.")
    ] = False,
    quick: Annotated[
        bool, option("--quick", None, "Skip the bootstrap, and so the verdict.")
    ] = False,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Test whether persistence in volatility is long memory, regimes, both or neither.

    Three likelihood-ratio tests between four nested EGARCH models are calibrated by bootstrap. The
    tests need a few thousand returns to have much power.

    Examples:
      longvol diagnose prices.csv
      longvol diagnose hourly.csv --seasonal --draws 999 --json
    """
    if quick:
        refuse_unused("with --quick", draws=draws, scheduler=parallel.scheduler)
        draws = 0
    from longvol.workflows.diagnose import run

    result = run.diagnose(
        source.read().returns,
        draws=run.DRAWS if draws is None else draws,
        level=level,
        dist=dist,
        seasonal=seasonal,
        seed=seed,
        **parallel.given(),
    )
    if json:
        show_json(diagnosis_document(result))
    else:
        show(result)
