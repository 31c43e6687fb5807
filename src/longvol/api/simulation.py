"""One simulated series from a model at given parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.fitting import segment_labels, with_regressors
from longvol.api.inputs.data import Data, as_regressors
from longvol.api.inputs.series import as_series
from longvol.api.labels import text_index
from longvol.arrays import Floats, Ints
from longvol.errors import InputError
from longvol.inference.dynamics.simulate import (
    draw_shocks,
    draw_variants,
    first_carry,
    offsets,
    run_paths,
)
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.constraints import require_admissible
from longvol.models.layout import layout_of
from longvol.models.options import check_fixed
from longvol.models.spec import Spec
from longvol.models.values import as_theta, count_numbered, sized_by
from longvol.parts.chain import stationary
from longvol.parts.intercepts import Segments, States

MAX_SIMULATED = 50_000_000
_STATE_STAY = 0.99


def simulate(
    spec: Spec,
    values: dict[str, float],
    nobs: int,
    burn: int,
    rng: np.random.Generator,
    *,
    omega: Any,
    states: Any,
    mean_x: Any,
    variance_x: Any,
) -> pd.DataFrame:
    if spec.seasonal:
        raise InputError("A simulation has no clock for a seasonal factor. Use seasonal=False.")
    index = pd.RangeIndex(nobs)
    tables = as_regressors(mean_x, "mean_x", index), as_regressors(variance_x, "variance_x", index)
    data = Data(np.zeros(nobs), index, None, *tables)
    spec = _complete(with_regressors(spec, data), values, nobs)
    path = None if omega is None else _omega_path(spec, omega, nobs)
    if path is not None:
        values = values | {"omega": float(path[0])}
    check_fixed(spec)
    layout = layout_of(spec)
    theta = as_theta(layout, values)
    require_admissible(layout, theta)
    coefficients = Coefficients(layout).set(theta)

    offset, mean_offset = offsets(coefficients, data.sample(), np.arange(1, nobs + 1) / nobs)
    if path is not None:
        offset += path - path[0]
    variants = _variants(coefficients, states, nobs, burn, rng)
    own = coefficients.records["omega"]
    omegas = own[variants[:, burn:]] if spec.labelled else own[:, None]
    if not spec.variance.log_intercept and (omegas + offset).min() < -1e-7 * np.abs(omegas).max():
        raise InputError("omega_t turns negative at these values. Raise omega.")
    first_omega = (own[variants[0, :1]] if spec.labelled else own) + offset[:, 0]
    paths = run_paths(
        coefficients,
        first_carry(coefficients, first_omega),
        _held(offset, burn),
        _held(mean_offset, burn),
        variants,
        draw_shocks(coefficients, variants, rng),
    )
    columns = paths.returns[0, burn:], np.sqrt(paths.variance[0, burn:]), variants[0, burn:] + 1
    table = pd.DataFrame(dict(enumerate(columns)), index, copy=False)
    table.columns = text_index(("returns", "volatility", "regime"))
    return table


def _complete(spec: Spec, values: dict[str, float], nobs: int) -> Spec:
    spec = sized_by(spec, values)
    if not spec.open_ended:
        return spec
    count = max(count_numbered(values, "omega_"), 1)
    return replace(spec, intercept=Segments([nobs * j // count for j in range(1, count)]))


def _held(rows: Floats, burn: int) -> Floats:
    """The rows, led by their first values for the length of the burn-in."""
    return np.concatenate([np.repeat(rows[:, :1], burn, axis=1), rows], axis=1)


def _one_for_each(given: Any, what: str, nobs: int) -> Floats:
    values = as_series(given, f"values of {what}")[0]
    if len(values) != nobs:
        raise InputError(f"{what} has {len(values):,} values, but nobs is {nobs:,}. Give one each.")
    return values


def _omega_path(spec: Spec, omega: Any, nobs: int) -> Floats:
    if spec.intercept or "omega" not in layout_of(spec).names:
        raise InputError(
            "A path of omega replaces one constant intercept, which this model does not have. "
            "Use a plain model such as FIGARCH."
        )
    return _one_for_each(omega, "omega", nobs)


def _variants(
    coefficients: Coefficients, states: Any, nobs: int, burn: int, rng: np.random.Generator
) -> Ints:
    """The regime, state or segment of each day, burn-in included."""
    spec = coefficients.layout.spec
    count = spec.variants
    if states is not None:
        given = _one_for_each(states, "states", nobs)
        if count == 1 or not np.isin(given, np.arange(1, count + 1)).all():
            raise InputError(f"states must hold numbers from 1 to the model's {count} state(s).")
        return _held(given[None] - 1, burn).astype(np.intp)
    if isinstance(spec.intercept, Segments):
        return _held(segment_labels(spec.intercept.breaks or (), nobs)[None], burn).astype(np.intp)
    transition = coefficients.transition
    if isinstance(spec.intercept, States):
        transition = np.where(np.eye(count), _STATE_STAY, (1 - _STATE_STAY) / (count - 1))
    return draw_variants(stationary(transition), transition, rng, (1, burn + nobs))
