"""The second opinion: four nested models and their bootstrap, each computed on first use."""

from functools import cached_property
from typing import Any

import pandas as pd

from longvol.api.model import Fit
from longvol.api.statistics.memory import LocalWhittle, QuTest
from longvol.errors import InputError
from longvol.inference.estimate.profile import Profile
from longvol.inference.fitting.stages import Prepared
from longvol.inference.verdict.hypotheses import NoOptimum, ShortSearch
from longvol.models.spec import Spec
from longvol.workflows.diagnose import remarks
from longvol.workflows.diagnose.bootstrap import bootstrap_table
from longvol.workflows.diagnose.evidence import PaperRule, full_fits, model_free, paper_rule
from longvol.workflows.parallel import Workers

_NO_FIT = (
    "None of the four models can be fitted to these returns. Look for a misprint or a long run of "
    "equal returns."
)


class SecondOpinion:
    """`parallel` holds the options of the `Workers` that are opened if the bootstrap runs."""

    def __init__(
        self,
        specs: dict[str, Spec],
        ready: Prepared,
        draws: int,
        level: float,
        seed: int,
        parallel: dict[str, Any],
    ) -> None:
        self.specs, self.ready, self.parallel = specs, ready, parallel
        self.draws, self.level, self.seed = draws, level, seed

    def __getstate__(self) -> dict[str, Any]:
        """A cluster and the search's workspace belong to this process, and change no result."""
        kept = {name: value for name, value in vars(self).items() if name != "search"}
        return kept | {"parallel": self.parallel | {"client": None, "scheduler": None}}

    @cached_property
    def search(self) -> ShortSearch:
        try:
            return ShortSearch(self.specs, self.ready.data.sample())
        except NoOptimum:
            raise InputError(_NO_FIT) from None

    @cached_property
    def estimates(self) -> tuple[dict[str, Fit], dict[str, Profile]]:
        fits, profiles = full_fits(self.ready, self.search, self.level)
        if all(fit.status == "failed" for fit in fits.values()):
            raise InputError(_NO_FIT)
        return fits, profiles

    @cached_property
    def paper_rule(self) -> PaperRule:
        return paper_rule(self.ready.data.adjusted(), self.ready.spec.dist, self.level)

    @cached_property
    def model_free(self) -> tuple[LocalWhittle, QuTest]:
        return model_free(self.ready.data.sample().returns)

    @cached_property
    def tests(self) -> pd.DataFrame:
        options = self.parallel
        # The caller's client may have been closed since; the result is the same without it.
        if getattr(options.get("client"), "status", "running") != "running":
            options = options | {"client": None}
        with Workers(**options) as workers:
            return bootstrap_table(workers, self.search, self.draws, self.level, self.seed)

    @property
    def has_bootstrap(self) -> bool:
        return bool(self.draws) and "tests" in vars(self)

    def notes(self, verdict: str) -> list[str]:
        """On what has been computed so far."""
        if not (self.has_bootstrap or "estimates" in vars(self)):
            return []
        fits, profiles = self.estimates
        found = list(remarks.about_fits(fits, profiles))
        if self.has_bootstrap:
            found += remarks.about_bootstrap(verdict, self.tests, fits, self.level)
        return found
