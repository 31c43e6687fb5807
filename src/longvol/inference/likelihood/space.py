"""Free coordinates for the optimiser and the samplers, which do not depend on the data's units."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from longvol.arrays import Floats
from longvol.inference.likelihood.sample import Sample
from longvol.inference.optimize.problem import Bounds
from longvol.models.layout import Layout
from longvol.parts.parameters import Parameter


class Curve(NamedTuple):
    value: Callable[[float], float]
    slope: Callable[[float], float]  # In terms of the value.
    coordinate: Callable[[float], float]


_CURVES = {
    "log": Curve(math.exp, lambda v: v, math.log),
    "logit": Curve(special.expit, lambda v: v * (1 - v), lambda v: math.log(v / (1 - v))),
    "reciprocal": Curve(lambda x: 1 / x, lambda v: -v * v, lambda v: 1 / v),
}
_ROUNDING = 1e-14


class Box(Bounds):
    """What a model's coordinates are on any sample: their curves and their bounds."""

    def __init__(self, layout: Layout) -> None:
        self.parameters = parameters = [layout.parameters[i] for i in layout.free]
        curves = enumerate(p.transform for p in parameters)
        self.curved = {i: _CURVES[name] for i, name in curves if name != "linear"}
        self._lowest, self._highest = np.reshape([p.search_range for p in parameters], (-1, 2)).T
        ends = np.array([self.straighten(self._lowest), self.straighten(self._highest)])
        # Rounding in a curve must not take a value out of its range.
        inset = [_ROUNDING if i in self.curved else 0.0 for i in range(len(parameters))]
        super().__init__(ends.min(axis=0) + inset, ends.max(axis=0) - inset)

    def bend(self, x: Floats) -> Floats:
        values = x.copy()
        for i, curve in self.curved.items():
            values[i] = curve.value(x.item(i))
        return values

    def straighten(self, values: Floats) -> Floats:
        """The inverse of `bend`, after moving the values into the search range."""
        x = np.minimum(np.maximum(values, self._lowest), self._highest)
        for i, curve in self.curved.items():
            x[i] = curve.coordinate(x.item(i))
        return x


_box_of = lru_cache(maxsize=256)(Box)


class Space:
    """value = curve(x) * unit + shift. A level's unit is scale^delta, and delta may be free."""

    def __init__(self, layout: Layout, sample: Sample) -> None:
        self.free, self.box = layout.free, _box_of(layout)
        self.parameters = self.box.parameters
        self.lower, self.upper = self.box.lower, self.box.upper
        self._log_scale = math.log(sample.scale)
        self._base = np.array([layout.fixed.get(i, 0.0) for i in range(len(layout.names))])
        self._unit = np.array([unit_of(p, sample) for p in self.parameters])
        self._shift = np.array([shift_of(p, sample) for p in self.parameters])
        self._makeup = _makeup(layout, sample)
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
        return theta if self._makeup is None else theta - self._makeup @ theta

    def coordinates(self, theta: Floats) -> Floats:
        """The inverse of `theta`, moved into the search range."""
        theta = theta if self._makeup is None else theta + self._makeup @ theta
        values = (theta[self.free] - self._shift) / self._unit
        return self.box.straighten(values / self._coupling(theta) if self._coupled else values)

    def jacobian(self, x: Floats, theta: Floats) -> Floats:
        """The derivative of theta by x."""
        jacobian = self._straight.copy()
        for i, curve in self.box.curved.items():
            jacobian[self.free.item(i), i] *= curve.slope(curve.value(x.item(i)))
        if self._coupled:
            jacobian *= self._coupling(theta)
            powers = self._power[:, self.free]
            jacobian[self.free] += self._log_scale * theta[self.free, None] * powers
        return jacobian if self._makeup is None else jacobian - self._makeup @ jacobian

    def _coupling(self, theta: Floats) -> Floats:
        return np.exp(self._log_scale * (self._power @ theta))


def _makeup(layout: Layout, sample: Sample) -> Floats | None:
    """Times theta, what each intercept gives up for the units of the logarithms beside it."""
    owners = [
        (i, layout.parameters[i])
        for i in layout.free
        if layout.parameters[i].on_log_variance or layout.parameters[i].on_log_measure
    ]
    if not owners:
        return None
    makeup = np.zeros((len(layout.names),) * 2)
    for i, p in owners:
        makeup[i] += (
            2 * math.log(sample.scale) * layout.affine(p.on_log_variance, p.variant or 0)[0]
        )
        makeup[i] += (
            math.log(sample.measure_scale) * layout.affine(p.on_log_measure, p.variant or 0)[0]
        )
    return makeup


def shift_of(parameter: Parameter, sample: Sample) -> float:
    """What the data's units add to a parameter that is a logarithm."""
    level, measure = 2 * math.log(sample.scale), math.log(sample.measure_scale)
    shifts = {"log level": level, "log measure": measure, "log ratio": measure - level}
    return shifts.get(parameter.scaling, 0.0)


def unit_of(parameter: Parameter, sample: Sample) -> float:
    """The size that the data give a parameter, before any power of the scale."""
    unit = sample.scale ** {"return": 1, "per return": -1, "per measure": 2}.get(
        parameter.scaling, 0
    )
    unit *= sample.measure_scale ** {"measure": 1, "per measure": -1}.get(parameter.scaling, 0)
    if parameter.regressor:
        table, column = parameter.regressor
        unit /= math.sqrt(np.mean(getattr(sample, table)[column] ** 2)) or 1.0
    return unit
