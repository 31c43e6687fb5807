"""The steps of a diagnosis."""

import math
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.inputs.data import as_data
from longvol.checks import random_seed, real_number, whole_number
from longvol.errors import InputError
from longvol.inference.estimate.profile import Profile
from longvol.inference.fitting.data import require_estimable, require_returns
from longvol.inference.fitting.stages import prepare
from longvol.inference.verdict.hypotheses import (
    BOTH,
    MEMORY,
    NEITHER,
    NULLS,
    REGIMES,
    NoOptimum,
    ShortSearch,
    hypothesis_specs,
)
from longvol.inference.verdict.sequential import fewest_draws
from longvol.models.layout import layout_of
from longvol.workflows.diagnose import wording
from longvol.workflows.diagnose.bootstrap import BootstrapTest, bootstrap_test, verdict_of
from longvol.workflows.diagnose.evidence import full_fits, model_free, paper_rule
from longvol.workflows.diagnose.result import Diagnosis
from longvol.workflows.parallel import Workers

DRAWS, MAX_DRAWS = 99, 99_999
_NO_FIT = (
    "None of the four models can be fitted to these returns, so there is nothing to test. Look for "
    "a misprint or a long run of equal returns."
)


def diagnose(
    returns: Any,
    *,
    draws: int = DRAWS,
    level: float = 0.05,
    dist: str = "t",
    seasonal: bool = False,
    seed: int | None = 0,
    jobs: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Diagnosis:
    """Decide whether volatility has long memory, regimes, both or neither.

    EGARCH, MRS-EGARCH and FIEGARCH are each tested against MRS-V-FIEGARCH by likelihood ratio.
    Each test is calibrated on new samples from its null's fit, driven by that fit's residuals.

    Parameters
    ----------
    returns : Series or array_like
        Returns in any unit. The tests need a few thousand to have much power.
    draws : int
        The most bootstrap samples for each test, up to 99,999; a test stops once its outcome is
        settled. With 0 there is no bootstrap, and the verdict is "not tested".
    level : float
        The level of each test, from 0.001 to 0.25. The intervals for d cover ``1 - level``.
    dist : str
        The distribution in the likelihoods. The bootstrap does not assume that it is right.
    seasonal : bool
        Divide intraday returns by a time-of-day factor first.
    seed : int or None
        The same seed gives the same result wherever the draws run. None takes a fresh one.
    jobs : int, optional
        The most cores to use; by default all.
    client : distributed.Client, optional
        Run the draws on this Dask client.
    scheduler : str, optional
        Run the draws on the Dask scheduler at this address.
    progress : bool
        Show a progress bar, if stderr is a terminal.

    Returns
    -------
    Diagnosis
        With ``verdict``, ``explanation``, ``p_memory``, ``p_regimes`` and the evidence.
    """
    with Workers(jobs=jobs, client=client, scheduler=scheduler, progress=progress) as workers:
        return diagnose_on(
            workers, returns, draws=draws, level=level, dist=dist, seasonal=seasonal, seed=seed
        )


def diagnose_on(
    workers: Workers,
    returns: Any,
    *,
    draws: int = DRAWS,
    level: float = 0.05,
    dist: str = "t",
    seasonal: bool = False,
    seed: int | None = 0,
) -> Diagnosis:
    """`diagnose` inside an open block of workers."""
    level, seed = real_number(level, "level", 0.001, 0.25), definite_seed(seed)
    draws = _checked_draws(draws, level)
    specs, data = hypothesis_specs(dist, seasonal), as_data(returns)
    require_returns(data)
    require_estimable(data, len(layout_of(specs[BOTH]).free))
    ready = prepare(specs[BOTH], data)
    try:
        search = ShortSearch(specs, ready.data.sample())
    except NoOptimum:
        raise InputError(_NO_FIT) from None
    fits, profiles = full_fits(ready, search, level)
    if all(fit.status == "failed" for fit in fits.values()):
        raise InputError(_NO_FIT)

    rule = paper_rule(ready.data.adjusted(), specs[BOTH].dist, level)
    whittle, qu = model_free(search.sample.returns)
    outcomes = _bootstrap_tests(workers, search, draws, level, seed) if draws else {}
    rejected = {null: outcome.tally.rejected for null, outcome in outcomes.items()}
    verdict = verdict_of(rejected) if draws else wording.NOT_TESTED
    tests = pd.DataFrame(
        [_test_row(search.statistic(null), outcomes.get(null)) for null in NULLS],
        pd.Index(NULLS, name="null"),
    ).astype({"rejected": "boolean"})
    intervals = pd.DataFrame(
        [(fits[name].params["d"], *each.interval) for name, each in profiles.items()],
        pd.Index(profiles, name="model"),
        ["d", "lower", "upper"],
    )
    return Diagnosis(
        verdict=verdict,
        explanation=wording.explanation(verdict, tests, intervals, fits, level),
        p_neither=float(tests.loc[NEITHER, "pvalue"]),
        p_memory=float(tests.loc[REGIMES, "pvalue"]),
        p_regimes=float(tests.loc[MEMORY, "pvalue"]),
        tests=tests,
        fits=fits,
        d_intervals=intervals,
        d_profiles={name: _curve(name, profile) for name, profile in profiles.items()},
        paper_rule=rule,
        local_whittle=whittle,
        qu_test=qu,
        level=level,
        draws=draws,
        seed=seed,
        notes=tuple(wording.notes(search.sample, tests, fits, profiles, level)),
    )


def definite_seed(seed: int | None) -> int:
    """None becomes a fresh seed, so that the result can say how to repeat it."""
    seed = random_seed(seed)
    return int(np.random.default_rng().integers(2**32)) if seed is None else seed


def _checked_draws(draws: int, level: float) -> int:
    draws = whole_number(draws, "draws", 0, MAX_DRAWS)
    if 0 < draws < fewest_draws(level):
        raise InputError(
            f"With {draws} draws no p-value can be as small as the level, {level:g}. Use at least "
            f"{fewest_draws(level)}, or 0 to skip the bootstrap."
        )
    return draws


def _bootstrap_tests(
    workers: Workers, search: ShortSearch, draws: int, level: float, seed: int
) -> dict[str, BootstrapTest]:
    """If plain EGARCH stands, the other two nulls are not tested."""
    outcomes = {}
    for null in NULLS:
        outcomes[null] = bootstrap_test(workers, search, null, draws, level, seed)
        if not outcomes[NEITHER].tally.rejected:
            break
    return outcomes


def _test_row(statistic: float, outcome: BootstrapTest | None) -> dict[str, Any]:
    tally = outcome.tally if outcome else None
    return {
        "statistic": statistic,
        "pvalue": tally.pvalue if tally else math.nan,
        "mc_error": tally.error if tally else math.nan,
        "rejected": tally.rejected if tally else None,
        "draws": tally.draws if tally else 0,
        "reached": tally.reached if tally else 0,
        "largest_draw": tally.largest if tally else math.nan,
        "failed": outcome.failed if outcome else 0,
        "exploded": outcome.exploded if outcome else 0,
    }


def _curve(name: str, profile: Profile) -> pd.Series:
    return pd.Series(profile.values, pd.Index(profile.d, name="d"), name=name)
