"""An analysis as about one screen of text."""

from longvol.report.page import Answer
from longvol.report.terminal import figures_text, paragraph
from longvol.text import first_sentence, packed
from longvol.workflows.analyze import tables
from longvol.workflows.analyze.answers import answers
from longvol.workflows.analyze.findings import Findings, best_name, forecaster_name
from longvol.workflows.analyze.subject import Subject, moment

_MOST_RANKED = 6


def screen_text(analysis: Findings, subject: Subject) -> str:
    verdict, model, risk = found = answers(analysis, subject)
    adjusted = ", divided by a time-of-day factor" if analysis.seasonal else ""
    opening = [
        f"Verdict: {verdict.headline.lower()}. Best fit: {model.headline}. {risk.headline}.",
        f"{subject.name} ({subject.span}){adjusted}. {_breaks(analysis)}",
        *(f"Warning: {warning}" for warning in analysis.warnings),
    ]
    omitted: dict[str, list[str]] = {}
    for part, reason in analysis.omitted.items():
        omitted.setdefault(first_sentence(reason), []).append(part)
    blocks = [
        "\n".join(map(paragraph, opening)),
        *map(_answer, found),
        _risk(analysis, subject),
        _ranking(analysis),
        _estimates(analysis),
        "\n".join(paragraph(f"No {', '.join(parts)}: {why}") for why, parts in omitted.items()),
    ]
    return "\n\n".join(filter(None, blocks))


def _answer(answer: Answer) -> str:
    lines = [paragraph(f"{answer.question} {answer.headline}. {answer.detail}")]
    if sure := answer.confidence:
        lines.append(paragraph(f"How sure? {sure.grade}. {sure.reason}", "  ", "  "))
    return "\n".join(lines)


def _breaks(analysis: Findings) -> str:
    if analysis.breaks is None:
        return ""
    dates = analysis.breaks.dates
    if not len(dates):
        return "No break found."
    count = "One break," if len(dates) == 1 else f"{len(dates)} breaks, the latest"
    return f"{count} after {moment(dates[-1])}."


def _risk(analysis: Findings, subject: Subject) -> str:
    if analysis.forecast is None:
        return ""
    return figures_text(tables.risk(analysis.forecast, subject).T, forecaster_name(analysis))


def _ranking(analysis: Findings) -> str:
    table = analysis.table
    cells = tables.ranking(table.iloc[:_MOST_RANKED]).rename_axis(None)
    cells = cells.drop(columns="Parameters").rename(columns={"Log-likelihood": "Log-lik"})
    cells = cells.replace(",", "", regex=True)
    hindsight = cells.index[table["looks_ahead"].iloc[:_MOST_RANKED]]
    cells.loc[hindsight, "Gap"] = "*"
    lines = [figures_text(cells)]
    if len(hindsight):
        lines.append("* Not ranked: its smoothed states have seen the future.")
    if len(rest := table["status"].iloc[_MOST_RANKED:]):
        failed = f", of which {count} failed" if (count := sum(rest == "failed")) else ""
        lines.append(f"The report has {len(rest)} more{failed}.")
    return "\n".join(lines)


def _estimates(analysis: Findings) -> str:
    if analysis.best is None:
        return paragraph(f"Every model failed. The first: {analysis.table['note'].iloc[0]}")
    items = (
        f"  {name} {value}" + ("" if error == "-" else f" ({error})")
        for name, value, error, _ in tables.parameters(analysis.best).itertuples()
    )
    title = paragraph(f"Estimates of {best_name(analysis)} (standard errors):")
    return "\n".join([title, *packed(items, "")])
