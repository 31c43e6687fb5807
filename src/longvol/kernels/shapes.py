"""The constants of the standardised densities, with their derivatives by nu and skew."""

import math
from typing import NamedTuple

import numpy as np

from longvol.arrays import Record, Records
from longvol.kernels.compiler import loop, routine


class DensityConstants(NamedTuple):
    nu: float
    skew: float
    constant: float  # Of the log density.
    constant_nu: float
    constant_skew: float
    log_width: float  # Of the GED.
    log_width_nu: float
    size: float  # E|x| of the symmetric variable.
    size_nu: float
    shift: float  # stretch * z + shift is the skewed variable before it is standardised.
    shift_nu: float
    shift_skew: float
    stretch: float
    stretch_nu: float
    stretch_skew: float
    center: float  # E|z|
    center_nu: float
    center_skew: float


_MOST_TERMS = (
    500.0  # Of a series whose terms fall by half or more, from the fiftieth at the latest.
)
SHAPE = np.dtype([(name, np.float64) for name in DensityConstants._fields], align=True)


@loop
def set_shapes(coefficients: Records, student: int, shapes: Records) -> None:
    """From each regime's nu and skew. Also gives every row its `center`."""
    for k in range(len(shapes)):
        s, nu, skew = shapes[k], coefficients[k].nu, coefficients[k].skew
        by_nu = by_skew = 0.0
        if skew:  # The incomplete beta and gamma functions have no closed slope in their shapes.
            up, right = 1e-4 * (nu - 2.0 if student else nu), 1e-4 * (1.0 - abs(skew))
            by_nu = (_fill(s, student, nu + up, skew) - _fill(s, student, nu - up, skew)) / up
            by_skew = _fill(s, student, nu, skew + right) - _fill(s, student, nu, skew - right)
            by_skew /= right
        s.center = _fill(s, student, nu, skew)
        s.center_nu, s.center_skew = 0.5 * by_nu if skew else s.size_nu, 0.5 * by_skew
    for row in range(len(coefficients)):
        coefficients[row].center = shapes[row % len(shapes)].center


@routine
def _fill(s: Record, student: int, nu: float, skew: float) -> float:
    """Gives E|z|: twice the mean excess over the mean, which lies in the wider half."""
    s.nu, s.skew = nu, skew
    if student:
        _student(s, nu)
    else:
        _ged(s, nu)
    s.shift, s.shift_nu, s.shift_skew = 2.0 * skew * s.size, 2.0 * skew * s.size_nu, 2.0 * s.size
    s.stretch = math.sqrt(1.0 + 3.0 * skew * skew - s.shift * s.shift)
    s.stretch_nu = -s.shift * s.shift_nu / s.stretch
    s.stretch_skew = (3.0 * skew - s.shift * s.shift_skew) / s.stretch
    wider = 1.0 + abs(skew)
    edge = abs(s.shift) / wider
    beyond = s.size - _within(s, student, 1.0, edge) - edge * (1.0 - _within(s, student, 0.0, edge))
    s.constant += math.log(s.stretch)
    s.constant_nu += s.stretch_nu / s.stretch
    s.constant_skew = s.stretch_skew / s.stretch
    return wider * wider * beyond / s.stretch


@routine
def _within(s: Record, student: int, order: float, edge: float) -> float:
    """E[|x|^order; |x| < edge] of the symmetric density, by its hypergeometric series."""
    if edge == 0.0:
        return 0.0
    nu, rise = s.nu, order + 1.0
    if student:
        y = edge * edge / (nu - 2.0 + edge * edge)
        fall = -0.5 * (nu + 1.0) * math.log1p(-y)
    else:
        y = fall = math.exp(nu * (math.log(edge) - s.log_width))
    total, term, n = 0.0, 1.0, 0.0
    while term > 1e-17 * total and n < _MOST_TERMS:
        total, n = total + term, n + 1.0
        term *= y * (0.5 * (nu - 1.0) + n) / (0.5 * rise + n) if student else y / (rise / nu + n)
    return 2.0 * total / rise * math.exp(s.constant - fall + rise * math.log(edge))


@routine
def _student(s: Record, nu: float) -> None:
    upper, lower = 0.5 * (nu + 1.0), 0.5 * nu
    s.constant = math.lgamma(upper) - math.lgamma(lower) - 0.5 * math.log(math.pi * (nu - 2.0))
    s.constant_nu = 0.5 * (_digamma(upper) - _digamma(lower) - 1.0 / (nu - 2.0))
    s.size = 2.0 * math.exp(s.constant) * (nu - 2.0) / (nu - 1.0)
    s.size_nu = s.size * (s.constant_nu + 1.0 / (nu - 2.0) - 1.0 / (nu - 1.0))


@routine
def _ged(s: Record, nu: float) -> None:
    k = 1.0 / nu
    one, two, three = math.lgamma(k), math.lgamma(2.0 * k), math.lgamma(3.0 * k)
    one_nu, two_nu = -k * k * _digamma(k), -2.0 * k * k * _digamma(2.0 * k)
    three_nu = -3.0 * k * k * _digamma(3.0 * k)
    s.log_width, s.log_width_nu = 0.5 * (one - three), 0.5 * (one_nu - three_nu)
    s.constant = math.log(0.5 * nu) - s.log_width - one
    s.constant_nu = k - s.log_width_nu - one_nu
    s.size = math.exp(s.log_width + two - one)
    s.size_nu = s.size * (s.log_width_nu + two_nu - one_nu)


@routine
def _digamma(x: float) -> float:
    """For positive x: the recurrence up to 16, where the asymptotic series is exact to rounding."""
    total = 0.0
    while 0.0 < x < 16.0:
        total -= 1.0 / x
        x += 1.0
    u = 1.0 / (x * x)
    series = u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u * (1 / 132)))))
    return total + math.log(x) - 0.5 / x - series
