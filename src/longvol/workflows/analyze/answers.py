"""The first screen: the user's three questions, answered in plain words, and how sure each is."""

import pandas as pd

from longvol.api.internal import record_of
from longvol.api.model import Fit
from longvol.api.results.plotting import as_drawn
from longvol.report.page import Answer
from longvol.text import number
from longvol.workflows.analyze import confidence, lineup
from longvol.workflows.analyze.findings import Findings, best_name, forecaster_name
from longvol.workflows.analyze.subject import Subject, moment
from longvol.workflows.diagnose.wording import NOT_TESTED

_MEANINGS = {
    "long memory": "Shocks to volatility fade very slowly. Shifts in its level are not needed to "
    "explain that.",
    "regimes": "The level of volatility shifts from time to time. Long memory is not needed to "
    "explain that.",
    "both": "Shocks to volatility fade very slowly, and its level also shifts from time to time.",
    "undecided": "Volatility is too persistent for short memory. Either long memory or shifts in "
    "its level would explain that.",
    "neither": "Short memory around a steady level is enough to explain this volatility.",
}


def answers(analysis: Findings, subject: Subject) -> list[Answer]:
    return [_verdict(analysis), _model(analysis), _risk(analysis, subject)]


def _verdict(analysis: Findings) -> Answer:
    question, headline = "Long memory or regimes?", analysis.verdict.capitalize()
    if analysis.diagnosis is None:
        return Answer(question, headline, analysis.omitted["diagnosis"], "verdict")
    if analysis.verdict == NOT_TESTED:
        return Answer(question, headline, analysis.diagnosis.explanation, "verdict")
    sure = confidence.in_verdict(analysis.diagnosis)
    return Answer(question, headline, _MEANINGS[analysis.verdict], "verdict", sure)


def _model(analysis: Findings) -> Answer:
    question = "Which model fits best?"
    if not (analysis.best and (name := best_name(analysis))):
        detail = "Every model failed on these returns. The ranking gives the reasons."
        return Answer(question, "None", detail, "ranking")
    sure = confidence.in_ranking(analysis, analysis.best)
    return Answer(question, name, lineup.in_words(analysis.best), "ranking", sure)


def _risk(analysis: Findings, subject: Subject) -> Answer:
    question = f"What is the next {subject.step}'s risk?"
    if analysis.forecast is None or analysis.forecaster is None:
        return Answer(question, "No forecast", analysis.omitted["forecast"], "forecast")
    first = analysis.forecast.iloc[0]
    limit = first["VaR_0.01"]
    event = f"a return below {subject.amount(limit)}"
    if subject.unit and limit < 0:
        event = f"losing more than {subject.amount(-limit)}"
    detail = f"{_level(analysis.forecaster, first, subject)} There is a 1-in-100 chance of {event}."
    if "ensemble" in analysis.omitted:
        detail += f" This is from {forecaster_name(analysis)} alone, as the ensemble failed."
    headline = f"Volatility {subject.amount(first['volatility'])}"
    return Answer(question, headline, detail, "forecast", confidence.in_risk(analysis, subject))


def _level(fit: Fit, first: pd.Series, subject: Subject) -> str:
    """The next volatility against the usual one."""
    record = record_of(fit)
    ratio = first["volatility"] / as_drawn(record, fit.conditional_volatility).median()
    when, usual = f"After {subject.last}", "its usual level"
    if seasonality := record.stages.seasonality:
        ratio /= seasonality.factors([first["time"]], first["origin"])[0] ** 0.5
        when, usual = f"At {moment(first['time'])}", "what is usual at that time of day"
    level = f"about {usual}" if 0.9 < ratio < 1.1 else f"{number(ratio, 2)} times {usual}"
    return f"{when} it is {level}."
