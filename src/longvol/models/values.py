"""Read parameter values that a user gives by name."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from longvol.arrays import Floats
from longvol.checks import real_number, suggestion
from longvol.errors import InputError
from longvol.models.layout import Layout
from longvol.models.spec import Spec
from longvol.parts.chain import implied_column
from longvol.parts.intercepts import Fourier, Transitions


def as_mapping(params: Any) -> dict[str, float]:
    if not (isinstance(params, Mapping) or hasattr(params, "to_dict")):
        raise InputError(
            "params must map names to values, as a dict or the params of a fit do. "
            "The model's parameter_names lists the names."
        )
    is_series = isinstance(params, pd.Series)  # Its own iterator is slow.
    pairs = (
        zip(params.index.tolist(), params.tolist(), strict=True) if is_series else params.items()
    )
    return {str(name): real_number(value, f"Parameter {name}") for name, value in pairs}


def count_numbered(names: Iterable[str], stem: str) -> int:
    """The highest n among names like stem + n."""
    matches = (re.match(rf"{stem}(\d{{1,4}})(_|$)", name) for name in names)
    return max((int(match[1]) for match in matches if match), default=0)


def sized_by(spec: Spec, names: Iterable[str]) -> Spec:
    """Take an open number of harmonics or transitions from the names of the parameters."""
    if spec.open_ended and isinstance(spec.intercept, Fourier):
        return replace(spec, intercept=Fourier(count_numbered(names, "sin")))
    if spec.open_ended and isinstance(spec.intercept, Transitions):
        return replace(spec, intercept=Transitions(count_numbered(names, "shift")))
    return spec


def as_theta(layout: Layout, values: dict[str, float]) -> Floats:
    """The parameter vector. Fixed parameters and implied probabilities may be given or left out."""
    regimes, names = layout.spec.regimes, layout.names
    implied = {
        f"p_{row + 1}{implied_column(row, regimes) + 1}": (row, implied_column(row, regimes))
        for row in range(regimes if regimes > 1 else 0)
    }
    for name in values:
        if name not in layout.position and name not in implied:
            hint, table = suggestion(name, names), name.partition("[")[0]
            if table in ("mean_x", "variance_x") and not getattr(layout.spec, table):
                hint = f" It belongs to a regressor: pass {table}, or use the fit's own methods."
            raise InputError(
                f"The model has no parameter {name!r}.{hint} Its parameters are {', '.join(names)}."
            )
    for i, held in layout.fixed.items():
        if values.get(names[i], held) != held:
            raise InputError(
                f"{names[i]} is fixed at {held:g}, so it cannot be {values[names[i]]:g}."
            )
    values = values | {names[i]: held for i, held in layout.fixed.items()}
    if missing := [name for name in names if name not in values]:
        raise InputError(f"Values are missing for {', '.join(missing)}. Add them to params.")
    theta = np.array([values[name] for name in names])
    for name in implied.keys() & values.keys():
        if abs(layout.unpack(theta)["transition"][implied[name]] - values[name]) > 1e-8:
            raise InputError(
                f"With {name}, a row of probabilities does not sum to 1. Leave it out."
            )
    return theta
