"""Log densities and their derivatives, in loops that vectorise.

Each takes a symmetric density with unit variance and skews it as Hansen (1994) does: the two
halves are stretched by 1 - skew and 1 + skew, then the result is standardised again.
`out` has the planes named below, each with a row per regime.
"""

import math

from longvol.arrays import Bools, Floats, Record, Records
from longvol.kernels.compiler import loop, step
from longvol.kernels.compiler.lanes import some, where
from longvol.kernels.elementary import clip, exp, log

LOG_DENSITY, BY_RESID, BY_LOG_VARIANCE, BY_NU, BY_SKEW = range(5)
Planes = tuple[Floats, Floats, Floats, Floats, Floats]


@loop
def normal_density(shapes: Records, resid: Floats, variance: Floats, out: Planes) -> None:
    for k in range(len(shapes)):
        constant = shapes[k].constant
        for t in range(resid.shape[1]):
            ratio = resid[k, t] / variance[k, t]
            square = ratio * resid[k, t]
            out[LOG_DENSITY][k, t] = constant - 0.5 * (log(variance[k, t]) + square)
            out[BY_RESID][k, t] = -ratio
            out[BY_LOG_VARIANCE][k, t] = 0.5 * (square - 1.0)


@loop
def student_density(shapes: Records, resid: Floats, variance: Floats, out: Planes) -> None:
    """The symmetric case alone, which needs no square root."""
    for k in range(len(shapes)):
        nu, constant, constant_nu = shapes[k].nu, shapes[k].constant, shapes[k].constant_nu
        constant += 0.5 * math.log(nu - 2.0)
        for t in range(resid.shape[1]):
            e, spread = resid[k, t], variance[k, t] * (nu - 2.0)
            log_spread, log_total = log(spread), log(spread + e * e)
            pull = (nu + 1.0) * e / (spread + e * e)
            out[LOG_DENSITY][k, t] = constant + 0.5 * (nu * log_spread - (nu + 1.0) * log_total)
            out[BY_RESID][k, t] = -pull
            out[BY_LOG_VARIANCE][k, t] = 0.5 * (pull * e - 1.0)
            out[BY_NU][k, t] = constant_nu + 0.5 * (
                log_spread - log_total + pull * e * (1.0 / (nu - 2.0))
            )


@loop
def skewed_student_density(shapes: Records, resid: Floats, variance: Floats, out: Planes) -> None:
    for k in range(len(shapes)):
        nu, skewing = shapes[k].nu, _skewing(shapes[k])
        for t in range(resid.shape[1]):
            point = _unskew(skewing, resid[k, t], variance[k, t])
            x = point[0]
            ratio = 1.0 + x * x * (1.0 / (nu - 2.0))
            log_ratio = log(ratio)
            by_x = -(nu + 1.0) / (nu - 2.0) * x / ratio
            by_nu = -0.5 * (log_ratio + by_x * x * (1.0 / (nu - 2.0)))
            value = -0.5 * ((nu + 1.0) * log_ratio + log(variance[k, t]))
            _store(out, k, t, skewing, point, value, by_x, by_nu)


@loop
def ged_density(shapes: Records, resid: Floats, variance: Floats, out: Planes) -> None:
    for k in range(len(shapes)):
        nu, skewing = shapes[k].nu, _skewing(shapes[k])
        log_width, log_width_nu = shapes[k].log_width, shapes[k].log_width_nu
        for t in range(resid.shape[1]):
            point = _unskew(skewing, resid[k, t], variance[k, t])
            x = point[0]
            # The floor makes the slope at the cusp zero, the mean of its two sides.
            square = x * x + 1e-200
            log_size = 0.5 * log(square) - log_width
            power = exp(clip(nu * log_size, 600.0))
            by_nu = -power * (log_size - nu * log_width_nu)
            value = -power - 0.5 * log(variance[k, t])
            _store(out, k, t, skewing, point, value, -nu * power * x / square, by_nu)


@loop
def allow_for_zeros(coefficients: Records, zero: Bools, out: Planes) -> None:
    """Turn the densities into those of a return that is zero with a known probability."""
    share = coefficients[0].zero_share
    on_zero, otherwise = math.log(share), math.log(1.0 - share)
    for k in range(len(out[LOG_DENSITY])):
        for t in range(len(zero)):
            if zero[t]:
                for plane in range(len(out)):
                    out[plane][k, t] = 0.0
            out[LOG_DENSITY][k, t] += on_zero if zero[t] else otherwise


@loop
def joint_density(
    coefficients: Records, log_measure: Floats, surprise: Floats, log_density: Floats, joint: Floats
) -> None:
    """The return's log density, plus the normal one of the measure's residual, if any."""
    for k in range(len(joint)):
        sigma = coefficients[k].sigma_x
        constant, precision = -0.5 * math.log(2.0 * math.pi * sigma * sigma), 1.0 / (sigma * sigma)
        for t in range(len(log_measure)):
            own = constant - 0.5 * precision * surprise[k, t] * surprise[k, t]
            joint[k, t] = log_density[k, t] + (0.0 if math.isnan(log_measure[t]) else own)


@loop
def joint_density_back(
    coefficients: Records, gradients: Records, log_measure: Floats, surprise: Floats,
    weights: Floats, surprise_bar: Floats,
) -> None:  # fmt: skip
    """`weights` are the regimes' smoothed probabilities; one regime has none."""
    for k in range(len(surprise)):
        sigma, total = coefficients[k].sigma_x, 0.0
        precision = 1.0 / (sigma * sigma)
        for t in range(len(log_measure)):
            weight = weights[k, t] if len(weights) else 1.0
            weight = 0.0 if math.isnan(log_measure[t]) else weight
            surprise_bar[k, t] = -weight * precision * surprise[k, t]
            total += weight * (precision * surprise[k, t] * surprise[k, t] - 1.0)
        gradients[k].sigma_x += total / sigma


@loop
def add_up(terms: Floats, fault: Floats, total: Floats) -> bool:
    """False unless the sum is a log-likelihood. A lane without one gets NaN."""
    value = fault[0]
    for t in range(len(terms)):
        value += terms[t]
    total[0] = where(abs(value) < 1e200, value, math.nan)
    return some(abs(value) < 1e200)


@loop
def density_back(out: Planes, weights: Floats, shape_count: int, gradients: Records) -> None:
    """Weight the derivatives by each regime's probability, and add up those by nu and skew."""
    for k in range(len(out[BY_RESID])):
        for plane in range(BY_RESID, BY_NU if len(weights) else BY_RESID):
            bar = out[plane][k]
            for t in range(len(bar)):
                bar[t] *= weights[k, t]
        for plane in range(BY_NU, BY_NU + shape_count):
            bar, total = out[plane][k], 0.0
            for t in range(len(bar)):
                total += bar[t] * weights[k, t] if len(weights) else bar[t]
            if plane == BY_NU:
                gradients[k].nu = total
            else:
                gradients[k].skew = total


Triple = tuple[float, float, float]
Skewing = tuple[Triple, Triple, Triple, tuple[float, float]]
Point = tuple[float, float, float, float, float]


@step
def _skewing(s: Record) -> Skewing:
    """The record as values, which stay in registers while the loop writes to memory."""
    return (
        (s.constant, s.constant_nu, s.constant_skew),
        (s.shift, s.shift_nu, s.shift_skew),
        (s.stretch, s.stretch_nu, s.stretch_skew),
        (1.0 / (1.0 - s.skew), 1.0 / (1.0 + s.skew)),
    )


@step
def _unskew(skewing: Skewing, resid: float, variance: float) -> Point:
    """The argument of the symmetric density, and what `_store` needs for the chain rule."""
    _, shift, stretch, (left, right) = skewing
    scale = 1.0 / math.sqrt(variance)
    z = resid * scale
    y = stretch[0] * z + shift[0]
    squeeze = where(y < 0.0, left, right)
    return y * squeeze, z, scale, squeeze, abs(y) * squeeze


@step
def _store(
    out: Planes, k: int, t: int, skewing: Skewing, point: Point,
    value: float, by_x: float, by_nu: float,
) -> None:  # fmt: skip
    constant, shift, stretch, _ = skewing
    _, z, scale, squeeze, size = point
    by_y = by_x * squeeze
    out[LOG_DENSITY][k, t] = constant[0] + value
    out[BY_RESID][k, t] = by_y * stretch[0] * scale
    out[BY_LOG_VARIANCE][k, t] = -0.5 * (1.0 + by_y * stretch[0] * z)
    out[BY_NU][k, t] = constant[1] + by_nu + by_y * (stretch[1] * z + shift[1])
    out[BY_SKEW][k, t] = constant[2] + by_y * (stretch[2] * z + shift[2] - size)
