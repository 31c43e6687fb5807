"""Every variance equation by name. Each folder's `variance` module lists its own."""

import pkgutil
from importlib import import_module

from longvol import families
from longvol.checks import one_of
from longvol.families.interface import Variance

VARIANCES: dict[str, Variance] = {
    variance.name: variance
    for folder in pkgutil.iter_modules(families.__path__)
    if folder.ispkg
    for variance in import_module(f"{families.__name__}.{folder.name}.variance").VARIANCES
}


def variance_part(name: str, p: int | None = None, q: int | None = None) -> Variance:
    """The named equation, with its orders checked."""
    return VARIANCES[one_of(name, "The variance", VARIANCES)].with_orders(p, q)
