"""Tables of many fits, for the terminal."""

import pandas as pd

from longvol.report.terminal import bullets, paragraph, row_notes, table_text
from longvol.text import first_sentence

_FORMATS = {"d": ".3f"} | dict.fromkeys(("log-lik", "AIC", "BIC", "gap"), ".1f")
_MORE = "Notes are cut short here. --json and --csv give them all, with every column."


def ranking_text(
    table: pd.DataFrame, criterion: str, *, title: str = "", all_notes: bool = False
) -> str:
    """The table of `compare`, or that of `fit_many` for several models, a block to a series."""
    if table.index.nlevels > 1:
        groups = table.groupby(level=0, sort=False)
        blocks = [ranking_text(rows.droplevel(0), criterion, title=f"{k}:") for k, rows in groups]
        return "\n\n".join([*blocks, *_more_notes(table)])
    shown = pd.DataFrame(
        {
            "rank": table["rank"],
            "log-lik": table["loglikelihood"],
            "k": table["num_params"],
            criterion.upper(): table[criterion],
            "gap": table["gap"],
            **_memory(table),
            "note": _full_notes(table) if all_notes else brief_notes(table),
        }
    )
    return table_text(shown, _FORMATS, title=title)


def many_fits_text(table: pd.DataFrame) -> str:
    """The table of `fit_many` for one model: criteria and d, the other estimates, the failures."""
    failed = table["status"] == "failed"
    usable = table[~failed]
    headings = {"status": "status", "nobs": "returns", "loglikelihood": "log-lik", "bic": "BIC"}
    shown = usable[list(headings)].rename(columns=headings).assign(**_memory(usable))
    others = [name for name in table if f"{name}_std_err" in table and name != "d"]
    title = f"{table['model'].iloc[0]} on {len(table):,} series; {failed.sum() or 'none'} failed."
    tables = (table_text(shown, _FORMATS), table_text(usable[others])) if len(usable) else ()
    notes = [bullets(row_notes(brief_notes(rows))) for rows in (usable, table[failed])]
    return "\n\n".join(filter(None, [paragraph(title), *tables, *notes, *_more_notes(table)]))


def interval_text(lower: pd.Series, upper: pd.Series) -> pd.Series:
    ends = zip(lower, upper, strict=True)
    return pd.Series([None if pd.isna(a) else f"{a:.2f} to {b:.2f}" for a, b in ends], lower.index)


def brief_notes(table: pd.DataFrame) -> pd.Series:
    """Why each failed row failed, and one sentence on a row that is on a bound or looks ahead."""
    first = table["note"].map(first_sentence)
    notes = first.where(table["status"] == "boundary", "")
    ahead = "Its smoothed states look ahead, so it cannot be ranked."
    notes = notes.mask(table["looks_ahead"], ahead)
    return notes.mask(table["status"] == "failed", _full_notes(table))


def _full_notes(table: pd.DataFrame) -> pd.Series:
    return table["note"].mask(table["status"] == "failed", "Failed. " + table["note"])


def _more_notes(table: pd.DataFrame) -> list[str]:
    return [_MORE] if (brief_notes(table) != _full_notes(table)).any() else []


def _memory(table: pd.DataFrame) -> dict[str, pd.Series]:
    if table["d"].isna().all():
        return {}
    return {"d": table["d"], "95% interval": interval_text(table["d_lower"], table["d_upper"])}
