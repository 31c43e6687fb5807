"""The first screen: the user's three questions, answered in plain words."""

from longvol.api.internal import record_of
from longvol.api.model import Fit
from longvol.api.results.plotting import as_drawn
from longvol.inference.estimate.notes import HELD_BACK
from longvol.report.page import Answer
from longvol.text import first_sentence, number
from longvol.workflows.analyze import lineup
from longvol.workflows.analyze.findings import (
    Findings,
    best_name,
    checked,
)
from longvol.workflows.analyze.subject import Subject, moment

# Kass and Raftery's scale for a difference in BIC.
_CLOSE, _CLEAR = 2.0, 6.0
_LEVEL, _FEW_EXPECTED = 0.05, 3
_TIMES = {0: "never breached", 1: "breached once", 2: "breached twice"}


def answers(analysis: Findings, subject: Subject) -> list[Answer]:
    risk = f"What is the next {subject.step}'s risk?"
    return [
        Answer("Long memory or regimes?", *verdict(analysis), "verdict"),
        Answer("Which model fits best?", *_model(analysis), "ranking"),
        Answer(risk, *_risk(analysis, subject), "forecast"),
    ]


def verdict(analysis: Findings) -> tuple[str, str]:
    """The headline and its detail."""
    if diagnosis := analysis.diagnosis:
        alone, beside = diagnosis.d_intervals["d"]
        detail = first_sentence(diagnosis.explanation)
        if analysis.verdict == "neither":
            detail += " Short memory is enough, though weak memory or mild regimes can go unseen."
        else:
            detail += f" The memory {_memory(alone, beside)}"
        return analysis.verdict.capitalize(), detail
    if "diagnosis" in analysis.omitted:
        return "Not tested", analysis.omitted["diagnosis"]
    detail = "The quick run skips the bootstrap test, so there is no verdict."
    d = analysis.table["d"].dropna()
    if {"FIEGARCH", "MRS-FIEGARCH"} <= set(d.index):
        detail += f" As a hint only, the memory {_memory(d['FIEGARCH'], d['MRS-FIEGARCH'])}"
    return "Not tested", detail


def out_of_sample(analysis: Findings) -> str:
    """How the best checked model's 1% VaR fared."""
    name = checked(analysis)
    if not (analysis.backtest and name):
        return ""
    row = analysis.backtest.table.loc[name]
    count, expected = row["breaches_0.01"], 0.01 * row["days"]
    if row["kupiec_0.01"] < _LEVEL:
        judged = "too often" if count > expected else "too seldom"
    else:
        judged = "too short a check to judge" if expected < _FEW_EXPECTED else "within chance"
    whose = "that limit" if name == best_name(analysis) else f"the 1% VaR of {name}"
    times = _TIMES.get(count, f"breached {count:,} times")
    text = f"Out of sample, {whose} was {times}, against {number(expected, 2)} expected: {judged}."
    pvalues = analysis.backtest.table["kupiec_0.01"]
    if pvalues[name] < _LEVEL <= pvalues.max():
        text += f" {pvalues.idxmax()} passed that check."
    return text


def doubt(fit: Fit) -> str:
    """What the first screen must not leave to the notes."""
    if set(fit.notes).intersection(HELD_BACK.values()):
        return " Its estimate was stopped short of instability, so treat it with caution."
    return " Its estimate is on a bound." if fit.status == "boundary" else ""


def lead(analysis: Findings) -> str:
    """The winner's margin over the next model that differs from it."""
    names = lineup.contenders(analysis.table, analysis.fits)
    place = f"It ranks first of {analysis.table['rank'].count()} by BIC"
    if len(names) < 2:
        return "No other model could be ranked against it."
    gap = analysis.table.loc[names[1], "gap"]
    if gap < _CLOSE:
        return f"{place}, but {names[1]} fits about as well."
    return f"{place}, {'a little' if gap < _CLEAR else 'clearly'} ahead of {names[1]}."


def _memory(alone: float, beside: float) -> str:
    return f"d, on a scale from 0 to 1, is {alone:.2f} without regimes and {beside:.2f} with them."


def _model(analysis: Findings) -> tuple[str, str]:
    if not (analysis.best and (name := best_name(analysis))):
        return "None", "Every model failed on these returns. The ranking gives the reasons."
    fit = analysis.best
    return name, f"{lineup.in_words(fit)} {lead(analysis)}{doubt(fit)}"


def _risk(analysis: Findings, subject: Subject) -> tuple[str, str]:
    if analysis.forecast is None or analysis.best is None:
        return "No forecast", analysis.omitted["forecast"]
    first = analysis.forecast.iloc[0]
    fit, seasonality = analysis.best, record_of(analysis.best).stages.seasonality
    ratio = first["volatility"] / as_drawn(record_of(fit), fit.conditional_volatility).median()
    when, usual = f"After {subject.last}", "its usual level"
    if seasonality:
        ratio /= seasonality.factors([first["time"]], first["origin"])[0] ** 0.5
        when, usual = f"At {moment(first['time'])}", "what is usual at that time of day"
    level = f"about {usual}" if 0.9 < ratio < 1.1 else f"{number(ratio, 2)} times {usual}"
    limit = first["VaR_0.01"]
    event = f"a return below {subject.amount(limit)}"
    if subject.unit and limit < 0:
        event = f"losing more than {subject.amount(-limit)}"
    detail = f"{when} it is {level}. There is a 1-in-100 chance of {event}."
    detail += f" {out_of_sample(analysis)}"
    return f"Volatility {subject.amount(first['volatility'])}", detail.strip()
