"""An analysis as about one screen of text."""

from longvol.api.fit import Fit
from longvol.report.terminal import figures_text, paragraph
from longvol.text import first_sentence, packed
from longvol.workflows.analyze import tables
from longvol.workflows.analyze.answers import doubt, lead, out_of_sample, verdict
from longvol.workflows.analyze.result import Analysis
from longvol.workflows.analyze.subject import moment


def screen_text(analysis: Analysis) -> str:
    subject, (headline, detail) = analysis._subject, verdict(analysis)
    adjusted = ", divided by a time-of-day factor" * analysis.seasonal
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
        _risk(analysis),
        "\n".join(paragraph(f"No {', '.join(parts)}: {why}") for why, parts in omitted.items()),
    ]
    return "\n\n".join(filter(None, blocks))


def _breaks(analysis: Analysis) -> str:
    if analysis.breaks is None:
        return ""
    dates = analysis.breaks.dates
    if not len(dates):
        return "No break found."
    count = "One break," if len(dates) == 1 else f"{len(dates)} breaks, the latest"
    return f"{count} after {moment(dates[-1])}."


def _ranking(analysis: Analysis) -> str:
    cells = tables.ranking(analysis.table).rename_axis(None)
    cells = cells.drop(columns="Parameters").rename(columns={"Log-likelihood": "Log-lik"})
    cells = cells.replace(",", "", regex=True)
    hindsight = [name for name, fit in analysis.fits.items() if fit.looks_ahead]
    cells.loc[hindsight, "Gap"] = "*"
    footnote = "\n* Not ranked: its smoothed states have seen the future." * bool(hindsight)
    return figures_text(cells) + footnote


def _winner(analysis: Analysis) -> str:
    if analysis.best is None:
        return paragraph(f"Every model failed. The first: {analysis.table['note'].iloc[0]}")
    title = f"Best: {analysis._best_name}. {lead(analysis)}{doubt(analysis.best)}"
    title += " Estimates (standard errors):"
    return "\n".join([paragraph(title), *_estimates(analysis.best)])


def _estimates(fit: Fit) -> list[str]:
    items = (
        f"  {name} {value}" + f" ({error})" * (error != "-")
        for name, value, error, _ in tables.parameters(fit).itertuples()
    )
    return packed(items, "")


def _risk(analysis: Analysis) -> str:
    if analysis.forecast is None:
        return ""
    cells = tables.risk(analysis.forecast, analysis._subject).T
    check = out_of_sample(analysis).replace("that limit", "the 1% VaR")
    return "\n".join(filter(None, [figures_text(cells), paragraph(check)]))
