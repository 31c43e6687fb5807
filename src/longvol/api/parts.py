"""Variance parts for `Model`. It also takes any part by name."""

from dataclasses import dataclass

from longvol.families.catalog import variance_part
from longvol.families.interface import Variance


@dataclass(frozen=True, repr=False)
class VariancePart:
    """What users hold in place of a `Variance`, whose attributes are free to change."""

    _variance: Variance

    def __repr__(self) -> str:
        part = self._variance
        return f"{part.name}(p={part.p}, q={part.q})" if part.has("p") else f"{part.name}()"


def GARCH(p: int = 1, q: int = 1) -> VariancePart:
    """Short memory in the variance, with p lags of squared shocks and q of the variance."""
    return VariancePart(variance_part("GARCH", p, q))


def FIGARCH() -> VariancePart:
    """Long memory in the variance: omega, phi, d and beta."""
    return VariancePart(variance_part("FIGARCH"))


def HYGARCH() -> VariancePart:
    """FIGARCH whose fractional term has an amplitude tau."""
    return VariancePart(variance_part("HYGARCH"))


def EGARCH(p: int = 1, q: int = 1) -> VariancePart:
    """Short memory in the log variance, with p lags of |z| and q of the log variance."""
    return VariancePart(variance_part("EGARCH", p, q))


def FIEGARCH() -> VariancePart:
    """Long memory in the log variance: omega, theta, gamma, phi, beta and d."""
    return VariancePart(variance_part("FIEGARCH"))


def HYEGARCH() -> VariancePart:
    """FIEGARCH whose fractional term has an amplitude tau."""
    return VariancePart(variance_part("HYEGARCH"))
