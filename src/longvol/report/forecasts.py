"""Forecasts for the terminal. The files and the JSON have every row and column."""

import pandas as pd

from longvol.report.terminal import paragraph, table_text
from longvol.text import label

_EVERY_STEP = 10
_MILESTONES = (20, 50, 100, 250, 500, 1000, 2500)


def forecast_text(table: pd.DataFrame, model: str, *, upper: bool, compounded: bool) -> str:
    """Each step's return, then the totals of the returns; far horizons are thinned."""
    steps = table.index
    table = table[(steps <= _EVERY_STEP) | steps.isin([*_MILESTONES, steps[-1]])]
    origin = label(table["origin"].iloc[0])
    title = f"{model} forecast, made after the return of {origin}. {_sign(upper)}"
    shown = table.filter(regex="^(time|volatility|annual_|VaR_|ES_|regime_|state_)")
    if len(table) == 1:
        return table_text(shown, title=title)
    totals = _totals(table, "the returns up to each step", compounded)
    return f"{table_text(_without_annual(shown), title=title)}\n\n{totals}"


def many_forecasts_text(table: pd.DataFrame, model: str, *, upper: bool, compounded: bool) -> str:
    """A row for each series: its next return, then the total of its returns up to the horizon."""
    rows = table.groupby(level="series", sort=False)
    first, last = (part.droplevel("horizon") for part in (rows.head(1), rows.tail(1)))
    failed, horizon = first["variance"].isna(), table.index.get_level_values("horizon").max()
    shown = first.filter(regex="^(origin|volatility|annual_|VaR_|ES_)")
    shown = shown.assign(note=("Failed. " + first["note"]).where(failed, ""))
    blocks = [
        paragraph(f"{model} forecasts. {_sign(upper)}"),
        table_text(shown if horizon == 1 else _without_annual(shown), title="The next return"),
    ]
    if horizon > 1:
        blocks.append(_totals(last[~failed], f"the next {horizon} returns", compounded))
    if noted := (first["note"][~failed] != "").sum():
        blocks.append(f"There are notes on {noted:,} of the forecasts: see --json or --csv.")
    return "\n\n".join(blocks)


def _sign(upper: bool) -> str:
    if upper:
        return "VaR and ES are of the upper tail, so a short position's losses are positive."
    return "VaR and ES are returns, so losses are negative."


def _totals(table: pd.DataFrame, what: str, compounded: bool) -> str:
    totals = table.filter(regex="^(cumulative_(volatility|VaR_|ES_)|annual_)")
    totals = totals.rename(columns=lambda name: name.removeprefix("cumulative_"))
    return table_text(totals, title=f"The {'compounded total' if compounded else 'sum'} of {what}")


def _without_annual(table: pd.DataFrame) -> pd.DataFrame:
    """It describes the total, so it stands among the totals where they are shown."""
    return table.drop(columns="annual_volatility", errors="ignore")
