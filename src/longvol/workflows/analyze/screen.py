"""An analysis as about one screen of text."""

from longvol.api.model import Fit
from longvol.report.terminal import figures_text, paragraph
from longvol.text import first_sentence, packed
from longvol.workflows.analyze import tables
from longvol.workflows.analyze.answers import doubt, lead, out_of_sample, verdict
from longvol.workflows.analyze.findings import (
    Findings,
    best_name,
)
from longvol.workflows.analyze.subject import Subject, moment


def screen_text(analysis: Findings, subject: Subject) -> str:
    headline, detail = verdict(analysis)
    adjusted = ", divided by a time-of-day factor" if analysis.seasonal else ""
    opening = [
        f"Verdict: {headline.lower()}. {detail}",
        f"{subject.name} ({subject.span}){adjusted}. {_breaks(analysis)}",
        *(f"Warning: {warning}" for warning in analysis.warnings),
    ]
    omitted: dict[str, list[str]] = {}
    for part, reason in analysis.omitted.items():
        omitted.setdefault(first_sentence(reason), []).append(part)
    blocks = [
        "\n".join(map(paragraph, opening)),
        _ranking(analysis),
        _winner(analysis),
        _risk(analysis, subject),
        "\n".join(paragraph(f"No {', '.join(parts)}: {why}") for why, parts in omitted.items()),
    ]
    return "\n\n".join(filter(None, blocks))


def _breaks(analysis: Findings) -> str:
    if analysis.breaks is None:
        return ""
    dates = analysis.breaks.dates
    if not len(dates):
        return "No break found."
    count = "One break," if len(dates) == 1 else f"{len(dates)} breaks, the latest"
    return f"{count} after {moment(dates[-1])}."


def _ranking(analysis: Findings) -> str:
    cells = tables.ranking(analysis.table).rename_axis(None)
    cells = cells.drop(columns="Parameters").rename(columns={"Log-likelihood": "Log-lik"})
    cells = cells.replace(",", "", regex=True)
    hindsight = [name for name, fit in analysis.fits.items() if fit.looks_ahead]
    cells.loc[hindsight, "Gap"] = "*"
    footnote = "\n* Not ranked: its smoothed states have seen the future." if hindsight else ""
    return figures_text(cells) + footnote


def _winner(analysis: Findings) -> str:
    if analysis.best is None:
        return paragraph(f"Every model failed. The first: {analysis.table['note'].iloc[0]}")
    title = f"Best: {best_name(analysis)}. {lead(analysis)}{doubt(analysis.best)}"
    title += " Estimates (standard errors):"
    return "\n".join([paragraph(title), *_estimates(analysis.best)])


def _estimates(fit: Fit) -> list[str]:
    items = (
        f"  {name} {value}" + ("" if error == "-" else f" ({error})")
        for name, value, error, _ in tables.parameters(fit).itertuples()
    )
    return packed(items, "")


def _risk(analysis: Findings, subject: Subject) -> str:
    if analysis.forecast is None:
        return ""
    cells = tables.risk(analysis.forecast, subject).T
    check = out_of_sample(analysis).replace("that limit", "the 1% VaR")
    return "\n".join(filter(None, [figures_text(cells), paragraph(check)]))
