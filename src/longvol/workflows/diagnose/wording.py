"""The verdict and its caveats in plain sentences."""

from collections.abc import Iterator

import pandas as pd

from longvol.api.internal import spec_of
from longvol.api.model import Fit
from longvol.inference.estimate.notes import about_returns
from longvol.inference.estimate.profile import Profile
from longvol.inference.likelihood.sample import Sample
from longvol.inference.verdict.hypotheses import BOTH, MEMORY, MIN_STAY, NEITHER, NULLS, REGIMES
from longvol.inference.verdict.sequential import FAR
from longvol.text import probability

NOT_TESTED = "not tested"
_SHORT_SAMPLE = 2500
# A statistic that the full fits move by less than this share, or than 2, is not worth a note.
_MOVED = 0.25

_HEADLINES = {
    "both": "Volatility has both long memory and regimes.",
    "long memory": "Volatility has long memory; regimes are not needed to explain it.",
    "regimes": "Volatility switches between regimes; long memory is not needed to explain it.",
    "undecided": (
        "Short memory alone does not describe volatility, but these returns cannot tell long "
        "memory from regimes: either would do."
    ),
    "neither": "These returns show neither long memory nor regimes.",
}
_NULL_NAMES = {
    NEITHER: "Plain EGARCH",
    REGIMES: "A model with regimes alone",
    MEMORY: "A model with long memory alone",
}


def explanation(
    verdict: str, tests: pd.DataFrame, intervals: pd.DataFrame, fits: dict[str, Fit], level: float
) -> str:
    if verdict == NOT_TESTED:
        return (
            "The bootstrap was skipped, so there is no verdict: the likelihood ratios have no "
            "standard distribution, and nothing shown here is calibrated. "
            + _about_d(intervals, level)
        )
    nulls = {"neither": [NEITHER], "undecided": list(NULLS)}.get(verdict, [REGIMES, MEMORY])
    sentences = [_HEADLINES[verdict], *(_finding(null, tests) for null in nulls)]
    if verdict == "neither":
        sentences.append(
            "The two separate tests were therefore not run. Weak memory or mild regimes can go "
            "unseen."
        )
    else:
        sentences.append(_about_d(intervals, level))
    if verdict in ("both", "regimes"):
        sentences.append(_about_regimes(fits[BOTH if verdict == "both" else REGIMES]))
    if any(_overturned(tests.loc[null], _full_ratio(fits, null)) for null in nulls):
        sentences.append(
            "Treat this verdict with caution: a longer search finds optima that point the other "
            "way (see the notes)."
        )
    elif any(fits[name].status == "failed" for name in (*nulls, BOTH)):
        sentences.append("Treat this verdict with caution: a fit failed (see the notes).")
    return " ".join(sentences)


def notes(
    sample: Sample,
    tests: pd.DataFrame,
    fits: dict[str, Fit],
    profiles: dict[str, Profile],
    level: float,
) -> Iterator[str]:
    yield from about_returns(sample, fits[BOTH].returns.index)
    if len(sample) < _SHORT_SAMPLE:
        yield (
            f"With only {len(sample):,} returns the tests have little power: what they do not find "
            "may still be there."
        )
    if spec_of(fits[BOTH]).seasonal:
        yield "Returns were divided by a time-of-day factor, which the bootstrap treats as known."
    for null, test in tests[tests["draws"] > 0].iterrows():
        yield from _about_test(null, test, _full_ratio(fits, null), level)
    if (tests["draws"] > 0)[tests["reached"] == 0].any():
        yield (
            "Where no draw reached the ratio, p is the least that so many draws can give. More "
            "draws may lower it."
        )
    for name, fit in fits.items():
        if fit.status == "failed":
            yield f"The fit of {name} failed. {fit.notes[0]}"
    for name, profile in profiles.items():
        if not profile.connected:
            yield (
                f"The profile likelihood of d in {name} has separate peaks; its interval spans "
                "them and the trough between."
            )
        if not profile.complete:
            yield (
                f"The profile likelihood of d in {name} ran into unstable filters, so on that side "
                "its interval is extended to the end of d's range."
            )
    if tests["rejected"].fillna(False)[MEMORY] and min(_stays(fits[BOTH])) < MIN_STAY + 1e-6:
        yield (
            f"A regime is as short-lived as the test allows (it stays with probability {MIN_STAY}),"
            " so it may stand for bursts of jumps rather than a lasting state."
        )


def _finding(null: str, tests: pd.DataFrame) -> str:
    test = tests.loc[null]
    reached = f"{test['reached'] or 'none'} of {test['draws']} samples drawn from it"
    return (
        f"{_NULL_NAMES[null]} is {'rejected' if test['rejected'] else 'not rejected'} "
        f"(p = {test['pvalue']:.2g}): {reached} reached the likelihood ratio of "
        f"{test['statistic']:.1f}."
    )


def _about_d(intervals: pd.DataFrame, level: float) -> str:
    alone, beside = intervals.loc[MEMORY], intervals.loc[BOTH]
    return (
        f"The memory parameter d is {alone['d']:.2f} without regimes ({100 * (1 - level):g}% "
        f"interval {alone['lower']:.2f} to {alone['upper']:.2f}) and {beside['d']:.2f} with them "
        f"({beside['lower']:.2f} to {beside['upper']:.2f})."
    )


def _about_regimes(fit: Fit) -> str:
    calm, turbulent = (
        f"about {duration:,.0f} returns" if duration < fit.nobs else "longer than the sample"
        for duration in fit.expected_durations
    )
    return f"On average the calm regime lasts {calm} and the turbulent one {turbulent}."


def _stays(fit: Fit) -> list[float]:
    return fit.transition_matrix.to_numpy().diagonal().tolist()


def _about_test(null: str, test: pd.Series, full: float, level: float) -> Iterator[str]:
    if test["exploded"]:
        yield (
            f"{test['exploded']} path(s) drawn from {null} exploded and were drawn again: its fit "
            "is close to unstable."
        )
    if test["failed"]:
        yield (
            f"{test['failed']} of {test['draws']} draws from {null} gave no statistic. They count "
            "against rejecting it, so its p-value may be too large."
        )
    if test["reached"] and abs(test["pvalue"] - level) < test["mc_error"]:
        yield (
            f"The test of {null} is a close call (p = {probability(test['pvalue'])}, Monte Carlo "
            f"error {test['mc_error']:.3f}): another seed may decide it otherwise. Use more draws."
        )
    if _moved(test, full):
        yield (
            f"The full fits give a likelihood ratio of {full:.1f} for {null}. Its test uses "
            f"{test['statistic']:.1f}, from the shorter search that every draw gets too."
        )


def _full_ratio(fits: dict[str, Fit], null: str) -> float:
    return 2 * (fits[BOTH].loglikelihood - fits[null].loglikelihood)


def _moved(test: pd.Series, full: float) -> bool:
    return bool(abs(full - test["statistic"]) > max(_MOVED * test["statistic"], 2))


def _overturned(test: pd.Series, full: float) -> bool:
    """Whether the full fits' ratio lies on the other side of the draws from the statistic."""
    largest = test["largest_draw"]
    return _moved(test, full) and (full < largest if test["rejected"] else full > FAR * largest)
