"""Compile kernels once, before workers start, so that they all find them in the cache."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from longvol.api.inputs.data import as_data
from longvol.inference.fitting.stages import fit_data
from longvol.models.ensemble import EnsembleSpec
from longvol.models.presets import member_specs
from longvol.models.spec import Spec


def _models_in(spec: Spec) -> list[Spec]:
    if not isinstance(spec, EnsembleSpec):
        return [spec]
    return [each.spec for measured in (False, True) for each in member_specs(spec, measured)]


def warm_up(specs: Iterable[Spec]) -> None:
    """Compile the kernels that these models need, by a small fit of one of each kind."""
    rng = np.random.default_rng(0)
    data, measure = as_data(rng.standard_normal(300)), rng.lognormal(size=300)
    plain = [each for spec in specs for each in _models_in(spec)]
    for spec in {
        (s.variance.kernels, s.plain, s.regimes > 1, s.labelled): s for s in plain
    }.values():
        with suppress(ValueError, ArithmeticError):
            fit_data(spec, replace(data, measure=measure if spec.needs_measure else None), effort=0)
