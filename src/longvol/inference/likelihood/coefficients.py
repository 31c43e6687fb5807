"""The kernels' coefficient records at given parameters, and the way back for gradients."""

import math
from functools import lru_cache

import numpy as np

from longvol.arrays import Floats, Records
from longvol.families.interface import Process
from longvol.kernels.fractional import quadrature, set_weights
from longvol.kernels.records import COEFFICIENTS, SHAPE, zeros
from longvol.models.layout import Layout
from longvol.parts.distributions import Distribution

# Of central differences, whose error is then about that of the moments' own quadrature.
_STEP = 1e-5


class Coefficients:
    """With `search_nobs`, the fractional filter is a cheaper one that reaches only that far."""

    def __init__(self, layout: Layout, search_nobs: int | None = None) -> None:
        self.layout, spec = layout, layout.spec
        self.records = layout.records()
        self.shared = self.records.view(COEFFICIENTS)
        """The records as the kernels that serve every family see them."""
        self.kernels, self.regimes = spec.variance.kernels, spec.regimes
        self.shapes = np.zeros(self.regimes, SHAPE)
        self._shape_numbers = self.shapes.view(np.float64).reshape(self.regimes, -1)
        self.distributions: list[Distribution] = []
        self._known_shapes: list[tuple[float, float]] = []
        self._flat = self.records.view(np.float64)
        self._nu, self._skew = (self.records[name][: self.regimes] for name in ("nu", "skew"))
        self._center = self.records["center"]
        self._transition = self.records["transition"][: self.regimes, : self.regimes]
        self._centred = spec.variance.has("centred news")
        self._fractional = spec.variance.has("long memory")
        self._ring_length = spec.truncation or spec.window or 1
        if self._fractional:
            grid = quadrature(search_nobs, spec.truncation)
            self.records["nodes"] = nodes = len(grid["decay"])
            self.records["truncation"] = spec.truncation or 0
            for name, values in grid.items():
                self.records[name][:, :nodes] = values

    @property
    def transition(self) -> Floats:
        if self.regimes == 1:
            return np.ones((1, 1))
        return np.maximum(self._transition, 0.0)

    @property
    def process(self) -> Process:
        return Process(self.records, self.transition, self.distributions)

    def empty_state(self) -> tuple[Records, Floats]:
        """Zeroed states and rings, one for each regime."""
        return zeros(self.regimes, self.kernels.state), np.zeros((self.regimes, self._ring_length))

    def set(self, theta: Floats) -> "Coefficients":
        layout = self.layout
        self._flat[layout.addresses] = layout.matrix.dot(theta) + layout.offsets
        if self._fractional:
            set_weights(self.shared)
        if self.kernels.derive:
            self.kernels.derive(self.records)
        shapes = list(zip(self._nu.tolist(), self._skew.tolist(), strict=True))
        if shapes != self._known_shapes:
            self._set_shapes(shapes)
        if layout.spec.zero_share:
            for row, c in enumerate(self.records):
                shape = self.distributions[row % self.regimes]
                c["moment"], c["downside"] = _expected_news(shape, c["delta"])
        return self

    def _set_shapes(self, shapes: list[tuple[float, float]]) -> None:
        spec, self._known_shapes = self.layout.spec, shapes
        self.distributions = []
        for k, shape in enumerate(shapes):
            if k == 0 or shape != shapes[k - 1]:
                distribution = Distribution(spec.dist, *shape)
                record = distribution.record()
            self.distributions.append(distribution)
            self._shape_numbers[k] = record
            if self._centred:
                self._center[k:] = distribution.mean_size()

    def back(self, gradients: Records) -> Floats:
        """The gradient by the parameters, from that by the records, which it changes."""
        layout = self.layout
        if self._centred and layout.spec.dist != "normal":
            nu_bar, skew_bar = gradients["nu"], gradients["skew"]
            for row, center_bar in enumerate(gradients["center"].tolist()):
                k = row % self.regimes
                if row == 0 or self.distributions[k] is not self.distributions[k - 1]:
                    by_nu, by_skew = self.distributions[k].mean_size_slopes()
                nu_bar[row] += center_bar * by_nu
                skew_bar[row] += center_bar * by_skew
        if layout.spec.zero_share:
            self._expected_news_back(gradients)
        return gradients.view(np.float64)[layout.addresses].dot(layout.matrix)

    def _expected_news_back(self, gradients: Records) -> None:
        """By differences, since powers of a skewed z have no closed derivatives."""
        roles = {"nu", "skew", "delta"}.intersection(self.layout.spec.roles())
        for row, (c, g) in enumerate(zip(self.records, gradients, strict=True)):
            shape, bars = self.distributions[row % self.regimes], (g["moment"], g["downside"])
            for role in roles if any(bars) else ():
                at = {"nu": shape.nu, "skew": shape.skew, "delta": c["delta"]}
                ends = [at | {role: at[role] + step} for step in (_STEP, -_STEP)]
                above, below = (
                    _expected_news(Distribution(shape.name, end["nu"], end["skew"]), end["delta"])
                    for end in ends
                )
                g[role] += np.subtract(above, below).dot(bars) / (2 * _STEP)


@lru_cache(maxsize=64)
def _expected_news(shape: Distribution, delta: float) -> tuple[float, float]:
    """E|z|^delta, and the share of it that comes from falls."""
    falls, rises = shape.half_moments(float(delta))
    return falls + rises, falls / (falls + rises) if falls < math.inf else 0.5
