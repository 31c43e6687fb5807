"""The second opinion's findings and caveats in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from longvol.api.model import Fit
from longvol.api.statistics.memory import LocalWhittle, QuTest
from longvol.inference.estimate.profile import Profile
from longvol.inference.verdict.hypotheses import BOTH, MEMORY, MIN_STAY, NEITHER, REGIMES
from longvol.inference.verdict.sequential import FAR
from longvol.text import label, number, probability
from longvol.workflows.diagnose.evidence import PaperRule
from longvol.workflows.diagnose.wording import NOT_TESTED, verdict_of

# A statistic that the full fits move by less than this share, or than 2, is not worth a note.
_MOVED = 0.25
_MOST_SPELLS = 4


def about_d(intervals: pd.DataFrame, level: float) -> str:
    alone, beside = intervals.loc[MEMORY], intervals.loc[BOTH]
    return (
        f"The memory parameter d is {alone['d']:.2f} without regimes ({100 * (1 - level):g}% "
        f"interval {alone['lower']:.2f} to {alone['upper']:.2f}) and {beside['d']:.2f} with them "
        f"({beside['lower']:.2f} to {beside['upper']:.2f})."
    )


def about_regimes(fit: Fit) -> str:
    calm, turbulent = (
        f"about {duration:,.0f} returns" if duration < fit.nobs else "longer than the sample"
        for duration in fit.expected_durations
    )
    text = f"In {fit.model.name} the calm regime lasts {calm} and the turbulent one {turbulent}."
    chance = fit.regime_probabilities().iloc[:, -1]
    edges = np.flatnonzero(np.diff(chance.to_numpy() > 0.5, prepend=False, append=False))
    longest = sorted(edges.reshape(-1, 2).tolist(), key=lambda spell: spell[0] - spell[1])
    spells = [
        f"{label(chance.index[start])} to {label(chance.index[stop - 1])}"
        for start, stop in sorted(longest[:_MOST_SPELLS])
    ]
    which = "longest turbulent spells" if len(longest) > _MOST_SPELLS else "turbulent spells"
    return f"{text} Its {which}: {', '.join(spells)}." if spells else text


def about_paper(rule: PaperRule) -> str:
    estimates = " and ".join(
        f"{d:.2f} (s.e. {number(rule.std_err[name], 2)}) in {name}" for name, d in rule.d.items()
    )
    return f"The paper's rule, which is not calibrated: {rule.verdict}. d is {estimates}."


def about_spectrum(whittle: LocalWhittle, qu: QuTest) -> str:
    return (
        f"Without a model, on log squared returns: local Whittle d = {whittle.d:.2f} (s.e. "
        f"{whittle.std_err:.2f}). Qu's test {'rejects' if qu.rejected else 'does not reject'} "
        f"pure long memory at 5% (W = {qu.statistic:.2f}, critical value "
        f"{qu.critical_values[0.05]:.2f})."
    )


def about_fits(fits: dict[str, Fit], profiles: dict[str, Profile]) -> Iterator[str]:
    for name, fit in fits.items():
        if fit.status == "failed":
            yield f"The fit of {name} failed. {fit.notes[0]}"
    for name, profile in profiles.items():
        yield from profile.notes(f"d in {name}")


def about_bootstrap(
    verdict: str, tests: pd.DataFrame, fits: dict[str, Fit], level: float
) -> Iterator[str]:
    rejected, run = tests["rejected"].fillna(False), tests[tests["draws"] > 0]
    # Regimes alone failing is what shows long memory.
    own = verdict_of(rejected[REGIMES], rejected[MEMORY], rejected[NEITHER])
    if own == verdict:
        yield "The four models' bootstrap agrees with the verdict."
    else:
        stance = "" if verdict == NOT_TESTED else " disagrees with the verdict: it"
        yield (
            f'The four models\' bootstrap{stance} says "{own}". It credits whatever those models '
            "miss to memory or regimes, so its error rates hold only on returns that follow them."
        )
    for null, test in run.iterrows():
        yield from _about_test(null, test, _full_ratio(fits, null), level)
    if (run["reached"] == 0).any():
        yield (
            "Where no draw reached the ratio, p is the least that so many draws can give. More "
            "draws may lower it."
        )
    if (
        rejected[MEMORY]
        and fits[BOTH].transition_matrix.to_numpy().diagonal().min() < MIN_STAY + 1e-6
    ):
        yield (
            f"A regime is as short-lived as the test allows (it stays with probability {MIN_STAY}),"
            " so it may stand for bursts of jumps rather than a lasting state."
        )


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
    if _overturned(test, full):
        yield f"Treat the test of {null} with caution: the full fits point the other way."


def _full_ratio(fits: dict[str, Fit], null: str) -> float:
    return 2 * (fits[BOTH].loglikelihood - fits[null].loglikelihood)


def _moved(test: pd.Series, full: float) -> bool:
    return bool(abs(full - test["statistic"]) > max(_MOVED * test["statistic"], 2))


def _overturned(test: pd.Series, full: float) -> bool:
    """Whether the full fits' ratio lies on the other side of the draws from the statistic."""
    largest = test["largest_draw"]
    return _moved(test, full) and (full < largest if test["rejected"] else full > FAR * largest)
