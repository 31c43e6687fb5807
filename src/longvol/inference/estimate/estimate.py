"""From the search's best point to a finished estimate: polish, order, judge and measure it."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from longvol.arrays import Bools, Floats
from longvol.errors import InputError
from longvol.inference.estimate import notes
from longvol.inference.estimate.covariance import Curvature, covariance, curvature, has_cusps
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.objective import RIDGE, Objective
from longvol.inference.optimize.ascent import Climb
from longvol.inference.search.degenerate import is_fitted_exactly, is_sound, obstacle
from longvol.inference.search.multistart import MOST_STEPS, Optimum, follow, hold_back
from longvol.inference.search.nesting import reorder
from longvol.inference.search.search import Search
from longvol.inference.search.starts import deaf_start
from longvol.models.layout import layout_of
from longvol.models.spec import Spec

# A fit has converged when a Newton step promises less than this rise in log-likelihood.
CONVERGED_GAIN = 0.01
_ON_EDGE = 1e-7


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    covariance: Floats
    """NaN in the rows and columns of parameters without a standard error."""
    status: str
    notes: tuple[str, ...]
    gain: float = math.nan
    """The rise in log-likelihood that a Newton step within the constraints still promises."""
    metric: Floats | None = None
    """The optimiser's curvature, which speeds up a refit."""


@dataclass(frozen=True)
class _Summit:
    """Where the climbing ended, in the free coordinates."""

    x: Floats
    gain: float
    metric: Floats
    guarded: bool
    curvature: Curvature | None = None

    @property
    def converged(self) -> bool:
        return abs(self.gain) < CONVERGED_GAIN


def estimate(
    spec: Spec, search: Search, cov_type: str | None, near: Estimate | None = None
) -> Estimate:
    """Search and polish; with `near`, only climb from there, unless that leads nowhere sound.

    Without a `cov_type` there are no standard errors, which saves the Hessian.
    """
    layout = layout_of(spec)
    objective = Objective(layout, search.sample)
    optima = (near and follow(objective, near.theta, near.metric)) or search.optima(spec)
    top = _summit(objective, optima, measured=bool(cov_type))
    x, space = top.x, objective.space
    theta = space.theta(x)
    at_bound = np.minimum(x - space.lower, space.upper - x) < _ON_EDGE
    binding = objective.margins(x) < _ON_EDGE
    errors, unidentified = _covariance(objective, top, cov_type, at_bound, binding)
    texts = [text for constraint in objective.constraints for text in constraint.texts]
    conditions = list(compress(texts, binding))
    exact = is_fitted_exactly(objective, x)
    remarks = [
        *[notes.NO_RESIDUAL] * exact,
        *([] if top.converged else [notes.unconverged(top.gain)]),
        *notes.on_edge(layout, theta, layout.free[at_bound], conditions),
        *notes.not_measured(layout, bool(cov_type) and not top.curvature),
        *([notes.HELD_BACK[obstacle(objective, x)]] if top.guarded else []),
        *notes.singular(layout, layout.free[unidentified & ~at_bound]),
        *notes.rivals(layout, optima),
    ]
    on_edge = at_bound.any() or conditions or top.guarded
    status = "failed" if exact or not top.converged else "boundary" if on_edge else "converged"
    return Estimate(theta, errors, status, tuple(remarks), top.gain, top.metric)


def _summit(objective: Objective, optima: list[Optimum], measured: bool) -> _Summit:
    layout, space, sample = objective.layout, objective.space, objective.sample
    if not optima:
        raise InputError(
            "No admissible parameters give these returns a finite, stable likelihood. "
            + ("Change or free the fixed parameters." if layout.fixed else "")
            + ("" if layout.fixed else "Look for a misprint or a long run of equal returns.")
        )
    for optimum in optima:
        best = _in_order(objective, optimum)
        top = _Summit(space.coordinates(best.theta), best.gain, best.metric, best.guarded)
        top = _polish(objective, top) if measured else top
        if math.isfinite(top.gain):
            break
    if top.converged or Likelihood(layout, sample).filter(space.theta(top.x)):
        return top
    # Where a search has failed, even the last digits of the exact filter can make it run away.
    x = space.coordinates(layout.pack(deaf_start(layout.spec, sample)))
    return replace(top, x=x, curvature=None)


def _covariance(
    objective: Objective, top: _Summit, cov_type: str | None, at_bound: Bools, binding: Bools
) -> tuple[Floats, Bools]:
    """Of all the parameters, in the user's units; and which free ones are not identified."""
    layout, x = objective.layout, top.x
    if not (top.curvature and cov_type):
        return np.full((len(layout.names),) * 2, math.nan), np.zeros(len(x), bool)
    held = np.concatenate([np.eye(len(x))[at_bound], objective.normals(x)[binding]])
    inner, unidentified = covariance(top.curvature, cov_type, held)
    jacobian = objective.space.jacobian(x, objective.theta(x))
    outer = jacobian @ inner @ jacobian.T
    unidentified |= ~(inner.diagonal() > 1e-24)
    unknown = [*layout.fixed, *layout.free[at_bound | unidentified]]
    outer[unknown, :] = outer[:, unknown] = math.nan
    return outer, unidentified


def _in_order(objective: Objective, optimum: Optimum) -> Optimum:
    """Number the regimes by mean variance, unless a fixed parameter names one of them."""
    layout = objective.layout
    named = {p.name for p in layout.parameters if p.variant is not None}
    if layout.spec.regimes == 1 or named.intersection(dict(layout.spec.fixed)):
        return optimum
    objective.likelihood.filter(optimum.theta)
    order = np.argsort(objective.likelihood.variance.mean(axis=1), kind="stable")
    if (np.diff(order) > 0).all():
        return optimum
    theta = layout.pack(reorder(layout.unpack(optimum.theta), order))
    metric = objective.rough_information(objective.space.coordinates(theta))
    return replace(optimum, theta=theta, metric=metric)


def _polish(objective: Objective, top: _Summit, hops: int = 5) -> _Summit:
    """Newton steps with the Hessian that the standard errors need anyway."""
    climb = Climb(objective, top.x, top.metric)
    if not math.isfinite(climb.value):
        return replace(top, gain=math.inf)
    if top.guarded:
        return replace(top, curvature=curvature(climb))
    start = climb.value
    climb.run(1e-7, 5)
    for _ in range(4):
        value, found = climb.value, curvature(climb)
        climb.refresh(_positive(found)).run(1e-11, 3)
        if abs(climb.gain) > 1e-9:  # On a curved ridge, Newton steps alone are too short.
            climb.run(1e-10, MOST_STEPS)
        if climb.value - start > 1e-5 and not is_sound(objective, climb.x):
            return _short_of_spike(objective, top, climb.value - start + abs(climb.gain))
        if climb.value - value < 1e-6:
            break
    top = _Summit(climb.x, climb.gain, climb.metric, False, found)
    if hops and (not top.converged or has_cusps(objective.layout.spec)):
        # Every return is a cusp with a small optimum of its own. Fresh curvature steps over them.
        fresh = Climb(objective, top.x).run(1e-6, MOST_STEPS)
        better = fresh.value > climb.value + CONVERGED_GAIN
        if better and is_sound(objective, fresh.x):
            higher = _polish(objective, _Summit(fresh.x, fresh.gain, fresh.metric, False), hops - 1)
            return higher if higher.converged or not top.converged else top
        if abs(fresh.gain) < abs(top.gain) and not better:
            return replace(top, gain=fresh.gain + fresh.value - climb.value)
    return top


def _short_of_spike(objective: Objective, top: _Summit, rise: float) -> _Summit:
    """The search's point was on the way to a spike, which lies at least `rise` higher."""
    top = replace(top, gain=rise)
    if not top.converged and (held := hold_back(objective, top.x)):
        top = _Summit(held.x, held.gain, held.metric, guarded=True)
    return replace(top, curvature=curvature(Climb(objective, top.x, top.metric)))


def _positive(found: Curvature) -> Floats:
    """The information matrix with its curvature made positive in every direction."""
    information = np.nan_to_num(found.information, posinf=0, neginf=0)
    unit = np.sqrt(np.abs(information.diagonal()) + RIDGE)
    values, vectors = np.linalg.eigh(information / np.outer(unit, unit))
    vectors = vectors * unit[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T + 1e-3 * np.eye(len(unit))
