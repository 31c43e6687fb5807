"""Free coordinates for the optimiser and the samplers, which do not depend on the data's units."""

import math
from functools import lru_cache

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.sample import Sample
from longvol.models.layout import Layout
from longvol.parts.parameters import Parameter

# Each is: coordinate to value, the slope of that in terms of the value, and value to coordinate.
_CURVES = {
    "log": (math.exp, lambda v: v, math.log),
    "logit": (
        lambda x: 1 / (1 + math.exp(-x)),
        lambda v: v * (1 - v),
        lambda v: math.log(v / (1 - v)),
    ),
    "reciprocal": (lambda x: 1 / x, lambda v: -v * v, lambda v: 1 / v),
}
_ROUNDING = 1e-14


class Box:
    """What a model's coordinates are on any sample: their curves and their bounds.

    The finite bounds are also linear conditions, whose coordinates and values are in `edges`.
    """

    def __init__(self, layout: Layout) -> None:
        self.parameters = parameters = [layout.parameters[i] for i in layout.free]
        self.curved = [
            (i, *_CURVES[p.transform]) for i, p in enumerate(parameters) if p.transform != "linear"
        ]
        self._lowest, self._highest = np.reshape([p.search_range for p in parameters], (-1, 2)).T
        ends = np.array([self.straighten(self._lowest), self.straighten(self._highest)])
        self.lower, self.upper = ends.min(axis=0), ends.max(axis=0)
        for i, *_ in self.curved:  # Rounding in a curve must not take a value out of its range.
            self.lower[i] += _ROUNDING
            self.upper[i] -= _ROUNDING
        bounds, identity = np.concatenate([self.lower, self.upper]), np.identity(len(parameters))
        finite = np.flatnonzero(np.isfinite(bounds))
        self.edges = [(i % len(parameters), bounds.item(i)) for i in finite.tolist()]
        self.normals = np.concatenate([identity, -identity])[finite]
        self._constants = np.concatenate([-self.lower, self.upper])[finite]

    def margins(self, x: Floats) -> Floats:
        return self.normals.dot(x) + self._constants

    def bend(self, x: Floats) -> Floats:
        values = x.copy()
        for i, bend, _, _ in self.curved:
            values[i] = bend(x.item(i))
        return values

    def straighten(self, values: Floats) -> Floats:
        """The inverse of `bend`, after moving the values into the search range."""
        x = np.minimum(np.maximum(values, self._lowest), self._highest)
        for i, _, _, straighten in self.curved:
            x[i] = straighten(x.item(i))
        return x


_box_of = lru_cache(maxsize=256)(Box)


class Space:
    """value = curve(x) * unit + shift. A level's unit is scale^delta, and delta may be free."""

    def __init__(self, layout: Layout, sample: Sample) -> None:
        self.free, self.box = layout.free, _box_of(layout)
        self.parameters, self.lower, self.upper = (
            self.box.parameters,
            self.box.lower,
            self.box.upper,
        )
        self._log_scale = math.log(sample.scale)
        self._base = np.array([layout.fixed.get(i, 0.0) for i in range(len(layout.names))])
        self._unit = np.array([unit_of(p, sample) for p in self.parameters])
        logs = [p.scaling == "log level" for p in self.parameters]
        self._shift = np.array([2 * self._log_scale * each for each in logs])
        self._power = np.zeros((len(self.free), len(layout.names)))
        for i, p in enumerate(self.parameters):
            if p.scaling == "level":
                self._power[i], constant = layout.field("delta", p.variant or 0)
                self._unit[i] *= sample.scale**constant
        self._coupled = bool(np.count_nonzero(self._power))
        self._straight = np.zeros(self._power.shape[::-1])
        self._straight[self.free, np.arange(len(self.free))] = self._unit

    def theta(self, x: Floats) -> Floats:
        """All the parameters, fixed ones too, in the user's units."""
        theta = self.box.bend(x) * self._unit + self._shift
        if len(theta) < len(self._base):
            theta, values = self._base.copy(), theta
            theta[self.free] = values
        if self._coupled:
            theta[self.free] *= self._coupling(theta)
        return theta

    def coordinates(self, theta: Floats) -> Floats:
        """The inverse of `theta`, moved into the search range."""
        values = (theta[self.free] - self._shift) / self._unit
        return self.box.straighten(values / self._coupling(theta) if self._coupled else values)

    def jacobian(self, x: Floats, theta: Floats) -> Floats:
        """The derivative of theta by x."""
        jacobian = self._straight.copy()
        for i, bend, slope, _ in self.box.curved:
            jacobian[self.free.item(i), i] *= slope(bend(x.item(i)))
        if self._coupled:
            jacobian *= self._coupling(theta)
            powers = self._power[:, self.free]
            jacobian[self.free] += self._log_scale * theta[self.free, None] * powers
        return jacobian

    def _coupling(self, theta: Floats) -> Floats:
        return np.exp(self._log_scale * (self._power @ theta))


def unit_of(parameter: Parameter, sample: Sample) -> float:
    """The size that the data give a parameter, before any power of the scale."""
    unit = sample.scale ** {"return": 1, "per return": -1}.get(parameter.scaling, 0)
    if parameter.regressor:
        table, column = parameter.regressor
        unit /= math.sqrt(np.mean(getattr(sample, table)[column] ** 2)) or 1.0
    return unit
