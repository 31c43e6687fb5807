"""Free coordinates for the optimiser and the samplers, which do not depend on the data's units."""

import math
from functools import cached_property

import numpy as np

from longvol.arrays import Floats
from longvol.inference.sample import Sample
from longvol.models.layout import Layout
from longvol.models.parameters import Parameter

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


class Space:
    """value = curve(x) * unit + shift. A level's unit is scale^delta, and delta may be free."""

    def __init__(self, layout: Layout, sample: Sample) -> None:
        self.layout, self.free = layout, layout.free
        self.parameters = [layout.parameters[i] for i in self.free]
        self._log_scale = math.log(sample.scale)
        self._base = np.zeros(len(layout.names))
        self._base[list(layout.fixed)] = list(layout.fixed.values())
        self._curved = [
            (i, *_CURVES[p.transform])
            for i, p in enumerate(self.parameters)
            if p.transform != "linear"
        ]
        self._unit = np.array([unit_of(p, sample) for p in self.parameters])
        logs = [p.scaling == "log level" for p in self.parameters]
        self._shift = np.array([2 * self._log_scale * each for each in logs])
        self._power = np.zeros((len(self.free), len(layout.names)))
        for i, p in enumerate(self.parameters):
            if p.scaling == "level":
                self._power[i], constant = layout.field("delta", p.variant or 0)
                self._unit[i] *= sample.scale**constant
        self._coupled = bool(self._power.any())
        self._straight = np.identity(len(self._base))[:, self.free] * self._unit
        self._ranges = np.array([p.search_range for p in self.parameters]).reshape(-1, 2).T
        ends = [self._straighten(end.copy()) for end in self._ranges]
        self.lower, self.upper = np.minimum(*ends), np.maximum(*ends)
        for i, *_ in self._curved:  # Rounding in a curve must not take a value out of its range.
            self.lower[i] += _ROUNDING
            self.upper[i] -= _ROUNDING

    @cached_property
    def box(self) -> "Box":
        return Box(self.lower, self.upper)

    def theta(self, x: Floats) -> Floats:
        """All the parameters, fixed ones too, in the user's units."""
        theta = self._bend(x) * self._unit + self._shift
        if len(theta) < len(self._base):
            theta, values = self._base.copy(), theta
            theta[self.free] = values
        if self._coupled:
            theta[self.free] *= self._coupling(theta)
        return theta

    def coordinates(self, theta: Floats) -> Floats:
        """The inverse of `theta`, moved into the search range."""
        values = (theta[self.free] - self._shift) / self._unit / self._coupling(theta)
        lowest, highest = self._ranges
        return self._straighten(np.minimum(np.maximum(values, lowest), highest))

    def jacobian(self, x: Floats, theta: Floats) -> Floats:
        """The derivative of theta by x."""
        jacobian = self._straight.copy()
        for i, bend, slope, _ in self._curved:
            jacobian[self.free[i], i] *= slope(bend(x.item(i)))
        if self._coupled:
            jacobian *= self._coupling(theta)
            powers = self._power[:, self.free]
            jacobian[self.free] += self._log_scale * theta[self.free, None] * powers
        return jacobian

    def _coupling(self, theta: Floats) -> Floats:
        return np.exp(self._log_scale * (self._power @ theta))

    def _bend(self, x: Floats) -> Floats:
        values = x.copy()
        for i, bend, _, _ in self._curved:
            values[i] = bend(x.item(i))
        return values

    def _straighten(self, values: Floats) -> Floats:
        for i, _, _, straighten in self._curved:
            values[i] = straighten(values[i])
        return values


class Box:
    """The finite bounds as linear conditions. `edges` has each one's coordinate and value."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        ends, identity = np.concatenate([lower, upper]), np.identity(len(lower))
        finite = np.flatnonzero(np.isfinite(ends))
        self.edges = list(zip((finite % len(lower)).tolist(), ends[finite].tolist(), strict=True))
        self.normals = np.concatenate([identity, -identity])[finite]
        self._constants = np.concatenate([-lower, upper])[finite]

    def margins(self, x: Floats) -> Floats:
        return self.normals.dot(x) + self._constants


def unit_of(parameter: Parameter, sample: Sample) -> float:
    """The size that the data give a parameter, before any power of the scale."""
    unit = sample.scale ** {"return": 1, "per return": -1}.get(parameter.scaling, 0)
    if parameter.regressor:
        table, column = parameter.regressor
        unit /= math.sqrt(np.mean(getattr(sample, table)[column] ** 2)) or 1.0
    return unit
