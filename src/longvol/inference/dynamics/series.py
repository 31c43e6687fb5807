"""One simulated series from a model at given parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats, Ints
from longvol.errors import InputError
from longvol.inference.dynamics.simulate import (
    draw_shocks,
    draw_variants,
    first_state,
    offsets,
    run_paths,
)
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.constraints import require_admissible
from longvol.inference.likelihood.sample import Sample
from longvol.models.layout import layout_of
from longvol.models.options import check_fixed
from longvol.models.spec import Spec
from longvol.models.values import as_theta, count_numbered, sized_by
from longvol.parts.chain import stationary
from longvol.parts.intercepts import Segments, States

MAX_SIMULATED = 50_000_000
_STATE_STAY = 0.99


def simulate_series(
    spec: Spec,
    values: dict[str, float],
    days: Sample,
    burn: int,
    rng: np.random.Generator,
    omega: Floats | None,
    states: Floats | None,
) -> dict[str, Floats | Ints]:
    """The returns, volatility, regime (from 1) and any measure of days with these regressors."""
    nobs = len(days)
    spec = _complete(spec, values, nobs)
    if omega is not None:
        if spec.intercept or "omega" not in layout_of(spec).names:
            raise InputError(
                "A path of omega replaces one constant intercept, which this model does not have. "
                "Use a plain model such as FIGARCH."
            )
        values = values | {"omega": float(omega[0])}
    check_fixed(spec)
    layout = layout_of(spec)
    theta = as_theta(layout, values)
    require_admissible(layout, theta)
    coefficients = Coefficients(layout).set(theta)

    offset, mean_offset = offsets(coefficients, days, np.arange(1, nobs + 1) / nobs)
    if omega is not None:
        offset += omega - omega[0]
    variants = _variants(coefficients, states, nobs, burn, rng)
    own = coefficients.records["omega"]
    omegas = own[variants[:, burn:]] if spec.labelled else own[:, None]
    if not spec.variance.log_intercept and (omegas + offset).min() < -1e-7 * np.abs(omegas).max():
        raise InputError("omega_t turns negative at these values. Raise omega.")
    first_omega = (own[variants[0, :1]] if spec.labelled else own) + offset[:, 0]
    paths = run_paths(
        coefficients,
        first_state(coefficients, first_omega),
        _held(offset, burn),
        _held(mean_offset, burn),
        variants,
        draw_shocks(coefficients, variants, rng),
        rng,
    )
    columns: dict[str, Floats | Ints] = {
        "returns": paths.returns[0, burn:],
        "volatility": np.sqrt(paths.variance[0, burn:]),
        "regime": variants[0, burn:] + 1,
    }
    if spec.needs_measure:
        columns["measure"] = np.exp(paths.log_measure[0, burn:])
    return columns


def segment_labels(breaks: Sequence[int], nobs: int) -> np.ndarray:
    positions = np.asarray(breaks, dtype=np.intp)
    if len(positions) and positions[-1] >= nobs:
        raise InputError(f"A break at {positions[-1]:,} is past the last of {nobs:,} returns.")
    return np.searchsorted(positions, np.arange(nobs), side="right")


def _complete(spec: Spec, values: dict[str, float], nobs: int) -> Spec:
    spec = sized_by(spec, values)
    if not spec.open_ended:
        return spec
    count = max(count_numbered(values, "omega_"), 1)
    return replace(spec, intercept=Segments([nobs * j // count for j in range(1, count)]))


def _held(rows: Floats, burn: int) -> Floats:
    """The rows, led by their first values for the length of the burn-in."""
    return np.concatenate([np.repeat(rows[:, :1], burn, axis=1), rows], axis=1)


def _variants(
    coefficients: Coefficients,
    states: Floats | None,
    nobs: int,
    burn: int,
    rng: np.random.Generator,
) -> Ints:
    """The regime, state or segment of each day, burn-in included."""
    spec = coefficients.layout.spec
    count = spec.variants
    if states is not None:
        if count == 1 or not np.isin(states, np.arange(1, count + 1)).all():
            raise InputError(f"states must hold numbers from 1 to the model's {count} state(s).")
        return _held(states[None] - 1, burn).astype(np.intp)
    if isinstance(spec.intercept, Segments):
        return _held(segment_labels(spec.intercept.breaks or (), nobs)[None], burn).astype(np.intp)
    transition = coefficients.transition
    if isinstance(spec.intercept, States):
        transition = np.where(np.eye(count), _STATE_STAY, (1 - _STATE_STAY) / (count - 1))
    return draw_variants(stationary(transition), transition, rng, (1, burn + nobs))
