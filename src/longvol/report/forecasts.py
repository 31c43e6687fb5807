"""Forecasts for the terminal. The files and the JSON have every row and column."""

import pandas as pd

from longvol.report.terminal import paragraph, table_text
from longvol.text import label

_EVERY_STEP = 10
_MILESTONES = (20, 50, 100, 250, 500, 1000, 2500)
_SIGN = "VaR and ES are returns, so losses are negative."


def forecast_text(table: pd.DataFrame, model: str) -> str:
    """Each step's return, then the sums of the returns; far horizons are thinned."""
    steps = table.index
    table = table[(steps <= _EVERY_STEP) | steps.isin([*_MILESTONES, steps[-1]])]
    title = f"{model} forecast, made after the return of {label(table['origin'].iloc[0])}. {_SIGN}"
    stems = "time|volatility|VaR_|ES_|regime_|state_"
    blocks = [table_text(table.filter(regex=f"^({stems})"), title=title)]
    if len(table) > 1:
        blocks.append(table_text(_summed(table), title="The sum of the returns up to each step"))
    return "\n\n".join(blocks)


def many_forecasts_text(table: pd.DataFrame, model: str) -> str:
    """A row for each series: its next return, then the sum of its returns up to the horizon."""
    rows = table.groupby(level="series", sort=False)
    first, last = (part.droplevel("horizon") for part in (rows.head(1), rows.tail(1)))
    shown = first.filter(regex="^(origin|volatility|VaR_|ES_)")
    shown = shown.assign(note=("Failed. " + first["note"]).where(first["variance"].isna(), ""))
    blocks = [paragraph(f"{model} forecasts. {_SIGN}"), table_text(shown, title="The next return")]
    made = last[last["variance"].notna()]
    if len(table) > len(first):
        horizon = table.index.get_level_values("horizon").max()
        blocks.append(table_text(_summed(made), title=f"The sum of the next {horizon} returns"))
    return "\n\n".join(blocks)


def _summed(table: pd.DataFrame) -> pd.DataFrame:
    summed = table.filter(regex="^cumulative_(volatility|VaR_|ES_)")
    return summed.rename(columns=lambda name: name.removeprefix("cumulative_"))
