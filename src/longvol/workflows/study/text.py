"""A study's tables for the terminal: a block for each process, sample size and fitted model."""

from collections.abc import Iterator

import pandas as pd

from longvol.report.terminal import bullets, figures_text, paragraph
from longvol.text import number
from longvol.workflows.study.tables import CELL

_FIGURES = ["true", "mean", "bias", "rmse", "sd", "coverage", "rejection"]
_REASONS_SHOWN = 3


def study_text(description: str, level: float, *tables: pd.DataFrame) -> str:
    """The tables are those of outcomes, parameters, diagnostics and failures."""
    legend = (
        f"{description.rstrip('.')}. Monte Carlo standard errors are in parentheses. "
        f"Coverage is of {100 * (1 - level):g}% intervals; rejection is of zero, or by the named "
        f"test, at {100 * level:g}%. Both are shares of the fits that did not fail."
    )
    return "\n\n".join([paragraph(legend), *_blocks(*tables)])


def _blocks(outcomes: pd.DataFrame, *details: pd.DataFrame) -> Iterator[str]:
    parameters, tests, failures = (
        {cell: rows.droplevel(CELL) for cell, rows in table.groupby(level=CELL, sort=False)}
        for table in details
    )
    for cell, counts in outcomes.iterrows():
        process, nobs, fit = cell
        lines = [
            paragraph(f"{fit} fitted to {nobs:,} returns from {process}"),
            "{converged:,.0f} converged, {boundary:,.0f} on a boundary, {failed:,.0f} failed, "
            "{exploded:,.0f} exploded".format_map(counts),
        ]
        lines += [_stacked(part[cell]) for part in (parameters, tests) if cell in part]
        lines.append(bullets(_notes(parameters.get(cell), failures.get(cell))))
        yield "\n".join(filter(None, lines))


def _stacked(table: pd.DataFrame) -> str:
    """Each row of figures above a row of their errors."""
    shown = [name for name in _FIGURES if name in table and table[name].notna().any()]
    rows, labels = [], []
    for label, row in table.iterrows():
        errors = [row.get(f"{name}_mcse") for name in shown]
        rows.append([None if pd.isna(row[name]) else _figure(row[name]) for name in shown])
        rows.append(["" if pd.isna(error) else f"({_figure(error)})" for error in errors])
        labels += [label, ""]
    return figures_text(pd.DataFrame(rows, index=labels, columns=shown).fillna("-"))


def _figure(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-4 <= abs(value) < 100 else number(value)


def _notes(parameters: pd.DataFrame | None, failures: pd.DataFrame | None) -> Iterator[str]:
    if parameters is not None and parameters["no_std_err"].any():
        counts = ", ".join(f"{name} {n}" for name, n in parameters["no_std_err"].items() if n)
        yield f"Fits with no standard error, which neither cover nor reject: {counts}."
    if failures is not None:
        reasons = failures["reason"].value_counts()
        for reason, count in reasons.iloc[:_REASONS_SHOWN].items():
            yield f"{count} time(s): {reason}"
        if others := reasons.iloc[_REASONS_SHOWN:].sum():
            yield f"{others} more; the table of failures has every reason."
