"""What is shown beside the verdict: full fits, intervals for d, the paper's rule, the spectrum."""

from dataclasses import dataclass, replace

import numpy as np

from longvol.api.internal import record_of
from longvol.api.model import Fit
from longvol.api.statistics.memory import LocalWhittle, QuTest, local_whittle, qu_test
from longvol.arrays import Floats
from longvol.inference.estimate.estimate import Estimate, estimate
from longvol.inference.estimate.profile import MOST_RIDGES, SAME_OPTIMUM, Profile, profile
from longvol.inference.fitting.data import Data
from longvol.inference.fitting.fitted import filter_at
from longvol.inference.fitting.stages import Prepared, fit_data, returns_notes
from longvol.inference.search.search import Search
from longvol.inference.verdict.hypotheses import BOTH, MEMORY, NEITHER, REGIMES, ShortSearch
from longvol.models.layout import layout_of
from longvol.models.presets import preset_spec

_AT_ZERO_D = {MEMORY: NEITHER, BOTH: REGIMES}
# Fuller's offset, as a share of the variance.
_OFFSET = 0.02


@dataclass(frozen=True)
class PaperRule:
    """The MRS-FIEGARCH paper's rule: z-tests of d without and with regimes. It is not calibrated.

    Attributes
    ----------
    verdict : str
        "long memory" if d is significant in FIEGARCH and in MRS-FIEGARCH, "spurious long memory"
        if in FIEGARCH alone, "no long memory" if not even there, and "undecided" if a d above
        zero has no standard error.
    d, std_err, pvalue : dict
        By model. A standard error and its p-value are NaN where d is on a bound or unidentified.
    """

    verdict: str
    d: dict[str, float]
    std_err: dict[str, float]
    pvalue: dict[str, float]


def full_fits(
    ready: Prepared, short: ShortSearch, level: float
) -> tuple[dict[str, Fit], dict[str, Profile]]:
    """The four models by the usual search, which also starts from the short search's peaks."""
    search, rule = Search(short.sample), ready.stages.zero_rule
    # The bootstrap cannot draw zero returns, so these models give them no probability.
    untrue = set(rule.share_notes() if rule else ())
    remarks = [note for note in ready.notes if note not in untrue]
    remarks += returns_notes(short.specs[BOTH], ready.data)
    fits: dict[str, Fit] = {}
    profiles: dict[str, Profile] = {}
    for name, spec in short.specs.items():
        layout, higher = layout_of(spec), None
        optima = search.optima(spec, (short.maxima(REGIMES)[name].point,))
        if name in _AT_ZERO_D and optima:
            nested = record_of(fits[_AT_ZERO_D[name]])
            points = [layout.unpack(optimum.theta) for optimum in optima[:MOST_RIDGES]]
            points.append(nested.layout.unpack(nested.estimate.theta))
            profiles[name] = curve = profile(spec, short.sample, "d", points, level)
            if curve.highest > optima[0].value + SAME_OPTIMUM:
                higher = Estimate(layout.pack(curve.best), np.empty((0, 0)), "fixed", ())
        found = estimate(spec, search, "robust", higher)
        found = replace(found, notes=(*found.notes, *remarks))
        fits[name] = Fit(filter_at(spec, ready.data, found, "robust", ready.stages))
    return fits, profiles


def paper_rule(data: Data, dist: str, level: float) -> PaperRule:
    """With the paper's own models: phi is free, and mu and omega switch as often as they like."""
    names = ("FIEGARCH", "MRS-FIEGARCH")
    fits = {name: Fit(fit_data(preset_spec(name, {"dist": dist}), data)) for name in names}
    d, std_err, pvalue = (
        {name: float(getattr(fit, field)["d"]) for name, fit in fits.items()}
        for field in ("params", "std_err", "pvalues")
    )
    verdict = "long memory"
    for name, otherwise in zip(names, ("no long memory", "spurious long memory"), strict=True):
        if not pvalue[name] <= level:
            verdict = otherwise if d[name] < 1e-6 or pvalue[name] > level else "undecided"
            break
    return PaperRule(verdict, d, std_err, pvalue)


def model_free(returns: Floats) -> tuple[LocalWhittle, QuTest]:
    """On log squared returns, with Fuller's offset so that one near zero is no outlier."""
    squares = (returns - returns.mean()) ** 2
    offset = _OFFSET * squares.mean()
    logs = np.log(squares + offset) - offset / (squares + offset)
    return local_whittle(logs), qu_test(logs, trim=0.02 if len(logs) >= 500 else 0.05)
