"""The kernels' coefficient records at given parameters, and the way back for gradients."""

import numpy as np

from longvol.arrays import Floats
from longvol.kernels.fractional import quadrature, set_weights
from longvol.kernels.records import SHAPE, STATE, zeros
from longvol.models.layout import Layout
from longvol.parts.distributions import Distribution


class Coefficients:
    """With `search_nobs`, the fractional filter is a cheaper one that reaches only that far."""

    def __init__(self, layout: Layout, search_nobs: int | None = None) -> None:
        self.layout, spec = layout, layout.spec
        self.records = layout.records()
        self.copies = spec.regimes
        self.rows = layout.parts * spec.regimes
        self.shapes = np.zeros(self.copies, SHAPE)
        self._shape_numbers = self.shapes.view(np.float64).reshape(self.copies, -1)
        self.distributions: list[Distribution] = []
        self._known_shapes: list[tuple[float, float]] = []
        self._flat = self.records.view(np.float64)
        self._nu, self._skew = (self.records[name][: self.copies] for name in ("nu", "skew"))
        self._center = self.records["center"]
        self._transition = self.records["transition"][: self.copies, : self.copies]
        self._logarithmic = spec.family == "log"
        self._tilted = spec.variance.traits.news in ("absolute", "power")
        self._fractional = self.records[-layout.variants :] if spec.variance.long_memory else None
        self._ring_length = 1
        if self._fractional is not None:
            grid = quadrature(search_nobs, spec.truncation)
            self._fractional["nodes"] = nodes = len(grid["decay"])
            self._fractional["truncation"] = spec.truncation or 0
            self._ring_length = spec.truncation or 1
            for name, values in grid.items():
                self._fractional[name][:, :nodes] = values

    @property
    def transition(self) -> Floats:
        if self.copies == 1:
            return np.ones((1, 1))
        return np.maximum(self._transition, 0.0)

    def empty_state(self) -> tuple[np.ndarray, Floats]:
        """Zeroed states and truncation rings, one per running recursion."""
        return zeros(self.rows, STATE), np.zeros((self.rows, self._ring_length))

    def set(self, theta: Floats) -> "Coefficients":
        layout, records = self.layout, self.records
        self._flat[layout.addresses] = layout.matrix.dot(theta) + layout.offsets
        if self._fractional is not None:
            set_weights(self._fractional)
        if self._tilted:
            records["up"] = (1 - records["tilt"]) ** records["delta"]
            records["down"] = (1 + records["tilt"]) ** records["delta"]
        shapes = list(zip(self._nu.tolist(), self._skew.tolist(), strict=True))
        if shapes != self._known_shapes:
            self._set_shapes(shapes)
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
            if self._logarithmic:
                self._center[k:] = distribution.mean_size()

    def back(self, gradients: np.ndarray) -> Floats:
        """The gradient by the parameters, from that by the records, which it changes."""
        layout, records = self.layout, self.records
        if self._tilted:
            for side, sign in (("up", -1), ("down", 1)):
                base, pull = 1 + sign * records["tilt"], gradients[side] * records[side]
                gradients["tilt"] += sign * pull * records["delta"] / base
                gradients["delta"] += pull * np.log(base)
        if self._logarithmic and layout.spec.dist != "normal":
            nu_bar, skew_bar = gradients["nu"], gradients["skew"]
            for row, center_bar in enumerate(gradients["center"].tolist()):
                k = row % self.copies
                if row == 0 or self.distributions[k] is not self.distributions[k - 1]:
                    by_nu, by_skew = self.distributions[k].mean_size_slopes()
                nu_bar[row] += center_bar * by_nu
                skew_bar[row] += center_bar * by_skew
        return gradients.view(np.float64)[layout.addresses].dot(layout.matrix)
