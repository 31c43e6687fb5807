"""The log-likelihood and its constraints in the free coordinates."""

import math
from functools import cached_property

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.constraints import constraints_of
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.offsets import products
from longvol.inference.likelihood.sample import Sample
from longvol.inference.likelihood.space import Space
from longvol.inference.optimize.budgets import RIDGE
from longvol.inference.optimize.problem import Bounds
from longvol.kernels.products import difference
from longvol.models.layout import Layout

_HEAD = 30_000  # Days enough for rough curvature.
_SCORE_STEP = 1e-7  # About the root of the terms' rounding.
_LARGEST_CHANGE = 0.01  # In the terms, for a difference to be a slope.


class Objective:
    """The optimiser's `Problem` for one model on one sample."""

    def __init__(self, layout: Layout, sample: Sample) -> None:
        self.layout, self.sample = layout, sample
        self.likelihood = Likelihood(layout, sample, searching=True)
        self.space = Space(layout, sample)
        self.bounds: Bounds = self.space.box
        self.nobs = len(sample)
        self.constraints = constraints_of(layout, self.likelihood)
        # In these units the value does not depend on the scale of the returns.
        self._shift = len(sample) * math.log(sample.scale)
        means = ("mu", "ar", "ma", "mean_x", "kappa")
        self.in_mean = np.array([p.role in means for p in self.space.parameters], bool)
        # The GED's skew moves its cusp as the mean does.
        skews = [p.role == "skew" and "ged" in layout.spec.dist for p in self.space.parameters]
        self.moves_cusps = self.in_mean | np.array(skews, bool)
        self._x: Floats = np.empty(0)
        self._theta: Floats = np.empty(0)
        self._value = math.nan
        self._mapped_x: Floats = self._x
        self._mapped_theta: Floats = self._theta

    def value(self, x: Floats) -> float:
        """A caller must not change x afterwards: the same array again gives the stored value."""
        if x is not self._x or self.likelihood.evaluated is not self._theta:
            self._x, self._theta = x, self.theta(x)
            self._value = self.likelihood.value(self._theta) + self._shift
        return self._value

    def theta(self, x: Floats) -> Floats:
        """A step asks for the same point's parameters several times."""
        if x is not self._mapped_x:
            self._mapped_x, self._mapped_theta = x, self.space.theta(x)
        return self._mapped_theta

    def run_at(self, x: Floats) -> bool:
        """Leave the filter's results at x in the workspace; False if it has none."""
        if x is not self._x or self.likelihood.filtered is not self._theta:
            self.value(x)
        return math.isfinite(self._value)

    def gradient(self) -> Floats:
        return self.likelihood.gradient().dot(self.space.jacobian(self._x, self._theta))

    def margins(self, x: Floats) -> Floats:
        parts = [constraint.margins(self.theta(x)) for constraint in self.constraints]
        return np.concatenate(parts) if parts else np.empty(0)

    def normals(self, x: Floats) -> Floats:
        if not self.constraints:
            return np.empty((0, len(x)))
        theta = self.theta(x)
        normals = np.concatenate([constraint.normals(theta) for constraint in self.constraints])
        return normals.dot(self.space.jacobian(x, theta))

    def rough_information(self, x: Floats) -> Floats:
        """A positive definite stand-in for minus the Hessian: the scores' outer product."""
        source = self._head if self._head and math.isfinite(self._head.value(x)) else self
        product = source._outer_product(x) * (len(self.sample) / len(source.sample))
        return product + np.diag(RIDGE + 1e-10 * product.diagonal())

    @cached_property
    def _head(self) -> "Objective | None":
        """The start of a very long sample, if the model is the same all through."""
        spec, sample = self.layout.spec, self.sample
        if len(sample) < 2 * _HEAD or spec.intercept or spec.mean_x or spec.variance_x:
            return None
        head = Objective(self.layout, sample.head(_HEAD))
        head.space = self.space
        return head if 0.5 < head.sample.scale / sample.scale < 2 else None

    def _outer_product(self, x: Floats) -> Floats:
        self.run_at(x)
        terms = self.likelihood.terms.copy()
        scores = np.empty((len(x), len(terms)))
        for i, room in enumerate((self.space.upper - x).tolist()):
            step = -_SCORE_STEP if room < _SCORE_STEP else _SCORE_STEP
            self.score(x, i, step, terms, scores[i])
        return products(scores, scores)

    def score(self, x: Floats, i: int, step: float, terms: Floats, out: Floats) -> float:
        """Fill in each term's slope along coordinate i; give the step taken, or 0 if none could be.

        The step shrinks while it moves the terms too much, as near a very small variance.
        """
        for _ in range(5):
            moved = x.copy()
            moved[i] += step
            if not (taken := moved.item(i) - x.item(i)):
                break
            if math.isfinite(self.value(moved)):
                size = difference(self.likelihood.terms, terms, taken, out)
                if size < _LARGEST_CHANGE**2:
                    return taken
            step *= 1e-4
        out[:] = 0
        return 0.0
