"""Standard errors from differences of the analytic gradient, taken once, at the optimum."""

import math
from dataclasses import dataclass

import numpy as np

from longvol.arrays import Bools, Floats
from longvol.inference.likelihood.objective import Objective
from longvol.inference.likelihood.offsets import products
from longvol.inference.optimize.ascent import Ascent
from longvol.models.spec import Spec

COV_TYPES = ("robust", "hessian", "opg")
_STEP = 1e-5  # In units of each coordinate's conditional standard error.
_SINGULAR = 1e-7  # An eigenvalue of the scaled information that the differences cannot resolve.


@dataclass(frozen=True)
class Curvature:
    """In the free coordinates; `information` is minus the Hessian."""

    information: Floats
    outer_product: Floats


@np.errstate(all="ignore")
def curvature(objective: Objective, ascent: Ascent) -> Curvature:
    """Where the ascent stands. Its metric sets the size of the steps."""
    x, slope, space, likelihood = ascent.x, ascent.slope, objective.space, objective.likelihood
    objective.run_at(x)
    terms = likelihood.terms.copy()
    spread = 1 / np.sqrt(np.clip(ascent.metric.diagonal(), 1, 1e3 * len(terms)))
    information, scores = np.zeros((len(x), len(x))), np.zeros((len(x), len(terms)))
    # At the cusps of |e|, a small step sees one observation's or none; a wide one averages them.
    rough = objective.in_mean & has_cusps(objective.layout.spec)

    def inside(i: int, step: float) -> bool:
        return bool(space.lower[i] <= x[i] + step <= space.upper[i])

    def probe(i: int, step: float, out: Floats) -> tuple[Floats, Floats] | None:
        taken = inside(i, step) and objective.score(x, i, step, terms, out)
        return (out, (slope - objective.gradient()) / taken) if taken else None

    def wide_probe(i: int, step: float) -> tuple[Floats, Floats] | None:
        if inside(i, step) and math.isfinite(objective.value(x + step * np.eye(len(x))[i])):
            return (likelihood.terms - terms) / step, (slope - objective.gradient()) / step
        return None

    for i in range(len(x)):
        step = _STEP * spread[i]
        side = probe(i, step, scores[i])
        # A step across a kink shows as a curvature far beyond the scores'; the other side is clean.
        if side is None or abs(side[1][i]) > 5 * products(side[0][None], side[0][None])[0, 0]:
            sides = filter(None, (side, probe(i, -step, np.empty(len(terms)))))
            side = min(sides, key=lambda each: abs(each[1][i]), default=None)
        if side:
            scores[i], information[i] = side
        if rough[i]:
            wide = 1 / math.sqrt(np.median(np.abs(scores[i])) ** 2 * len(terms) + 1)
            if both := [side for side in (wide_probe(i, wide), wide_probe(i, -wide)) if side]:
                scores[i], information[i] = (
                    np.mean(part, axis=0) for part in zip(*both, strict=True)
                )
    information[np.ix_(~rough, rough)] = information[np.ix_(rough, ~rough)].T
    return Curvature((information + information.T) / 2, products(scores, scores))


def has_cusps(spec: Spec) -> bool:
    return "ged" in spec.dist or spec.variance.has("cusps")


def covariance(found: Curvature, cov_type: str, held: Floats) -> tuple[Floats, Bools]:
    """The covariance along the directions that `held` leaves free, and what it cannot identify.

    Each row of `held` is the normal of a bound or condition that the optimum sits on.
    """
    size = len(found.information)
    bread = found.outer_product if cov_type == "opg" else found.information
    unit = 1 / np.sqrt(np.maximum(np.abs(bread.diagonal()), 1e-3))
    basis = np.eye(size)
    if len(held):
        scaled = held * unit
        scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300
        _, strengths, directions = np.linalg.svd(scaled)
        basis = directions[np.sum(strengths > 1e-8) :].T
    values, vectors = np.linalg.eigh(basis.T @ (bread * np.outer(unit, unit)) @ basis)
    vectors = basis @ vectors
    regular = values > _SINGULAR
    unidentified = np.linalg.norm(vectors[:, ~regular], axis=1) > 0.02
    scaled_vectors = vectors[:, regular] * unit[:, None]
    inverse = (scaled_vectors / values[regular]) @ scaled_vectors.T
    result = inverse @ found.outer_product @ inverse if cov_type == "robust" else inverse
    return result, unidentified
