"""The result of `diagnose`."""

from dataclasses import dataclass

import pandas as pd

from longvol.api.model import Fit
from longvol.api.statistics.memory import LocalWhittle, QuTest
from longvol.inference.verdict.hypotheses import BOTH, MEMORY, NEITHER, REGIMES
from longvol.report.summary import Summary
from longvol.text import label, number, probability
from longvol.workflows.diagnose.evidence import PaperRule

_QUESTIONS = {NEITHER: "neither", REGIMES: "no long memory", MEMORY: "no regimes"}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The result of `diagnose`. It prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    verdict : str
        "long memory", "regimes", "both", "neither" or "undecided"; "not tested" without draws.
    explanation : str
        The verdict and its evidence in a few sentences.
    p_neither, p_memory, p_regimes : float
        The p-values of EGARCH, of no long memory (MRS-EGARCH) and of no regimes (FIEGARCH). A
        small ``p_memory`` is evidence of long memory. NaN where the test was not run: the last two
        if the verdict is "neither", and all three if it is "not tested".
    tests : DataFrame
        A row for each null: statistic, pvalue, its Monte Carlo error mc_error, rejected, the
        number of draws, how many reached the statistic, the largest_draw, how many failed, and
        how many paths exploded and were drawn again.
    fits : dict of Fit
        The four models, by name.
    d_intervals : DataFrame
        d with the lower and upper end of its profile-likelihood interval, without regimes
        (FIEGARCH) and with them (MRS-V-FIEGARCH). The intervals are asymptotic.
    d_profiles : dict of Series
        For those two models, the profile log-likelihood by d, less its maximum.
    paper_rule : PaperRule
        The MRS-FIEGARCH paper's uncalibrated rule: verdict, d, std_err and pvalue.
    local_whittle, qu_test
        The results of those functions on log squared returns.
    level, draws, seed
        The settings; `seed` repeats the result.
    notes : tuple of str
        What to know before trusting the verdict.
    """

    verdict: str
    explanation: str
    p_neither: float
    p_memory: float
    p_regimes: float
    tests: pd.DataFrame
    fits: dict[str, Fit]
    d_intervals: pd.DataFrame
    d_profiles: dict[str, pd.Series]
    paper_rule: PaperRule
    local_whittle: LocalWhittle
    qu_test: QuTest
    level: float
    draws: int
    seed: int
    notes: tuple[str, ...]

    def summary(self) -> Summary:
        """The verdict, the tests, the fits, the uncalibrated views and the notes."""
        returns = self.fits[BOTH].returns
        span = f"{len(returns):,}, {label(returns.index[0])} to {label(returns.index[-1])}"
        facts = {"returns": span, "level": f"{100 * self.level:g}%"}
        if self.draws:
            facts["seed"] = str(self.seed)
        return Summary(
            f"Verdict: {self.verdict}. {self.explanation}",
            facts,
            (self._test_table(), self._fit_table()),
            (self._about_paper(), self._about_spectrum(), *self.notes),
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _test_table(self) -> pd.DataFrame:
        tests = self.tests
        text = {
            "ratio": tests["statistic"].map("{:.1f}".format),
            "p": tests["pvalue"].map(probability),
            "MC error": tests["mc_error"].map(probability),
            "draws": tests["draws"].map(lambda count: str(count or "-")),
            "outcome": [
                "not run" if pd.isna(no) else "rejected" if no else "stands"
                for no in tests["rejected"]
            ],
        }
        named = pd.DataFrame(text).rename(index=lambda null: f"{_QUESTIONS[null]} ({null})")
        return named.rename_axis(None)

    def _fit_table(self) -> pd.DataFrame:
        rows = {}
        for name, fit in self.fits.items():
            d = interval = "-"
            if name in self.d_intervals.index:
                d, lower, upper = (f"{value:.3f}" for value in self.d_intervals.loc[name])
                interval = f"{lower} to {upper}"
            rows[name] = (f"{fit.loglikelihood:.2f}", f"{fit.bic:.2f}", d, interval, fit.status)
        columns = ["log-likelihood", "BIC", "d", f"{100 * (1 - self.level):g}% profile", "status"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)

    def _about_paper(self) -> str:
        rule = self.paper_rule
        estimates = " and ".join(
            f"{d:.2f} (s.e. {number(rule.std_err[name], 2)}) in {name}"
            for name, d in rule.d.items()
        )
        return f"The paper's rule, which is not calibrated: {rule.verdict}. d is {estimates}."

    def _about_spectrum(self) -> str:
        whittle, qu = self.local_whittle, self.qu_test
        return (
            f"Without a model, on log squared returns: local Whittle d = {whittle.d:.2f} (s.e. "
            f"{whittle.std_err:.2f}). Qu's test {'rejects' if qu.rejected else 'does not reject'} "
            f"pure long memory at 5% (W = {qu.statistic:.2f}, critical value "
            f"{qu.critical_values[0.05]:.2f})."
        )
