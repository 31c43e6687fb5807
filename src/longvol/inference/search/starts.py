"""Starting points: a few usual shapes for each kind of model, then seeded random ones."""

import math
from collections.abc import Iterator
from itertools import count, cycle
from typing import Any

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.sample import Sample
from longvol.inference.search.nesting import split_regime
from longvol.models.layout import Point
from longvol.models.spec import Spec
from longvol.parts.chain import stationary

Values = dict[str, Any]

# (alpha, beta)
_SHORT_SHAPES = ((0.08, 0.9), (0.2, 0.4), (0.02, 0.975), (0.1, 0.0))
# (phi, d, beta)
_LEVEL_SHAPES = ((0.2, 0.45, 0.55), (0.95, 0.25, 0.92), (0.05, 0.9, 0.88), (-0.5, 0.2, -0.4))
_LOG_SHAPES = (
    (0.0, 0.55, 0.5),
    (0.9, 0.4, 0.97),
    (0.4, 0.3, 0.85),
    (-0.6, 0.6, -0.4),
    (0.999, 0.7, 0.995),
)
# Past the usual shapes, every attempt is a random one.
_RANDOM = 100
# (half the gap between the regimes' log variances, the two probabilities of staying)
_SPLITS = (
    (0.7, 0.998, 0.998),
    (0.5, 0.98, 0.98),
    (1.3, 0.998, 0.998),
    (0.7, 0.95, 0.5),
    (0.5, 0.5, 0.9),
    (1.2, 0.03, 0.85),
)


def plain_start(spec: Spec, sample: Sample) -> Point:
    """A start that needs no other fit."""
    values: Values = {"mu": _middle(sample), "transition": [[1.0]]}
    point = _point(values | _dynamics(spec, sample, values, _shapes(spec)[0]))
    for regime in range(1, spec.regimes):
        point = split_regime(point, regime - 1)
    return point


def deaf_start(spec: Spec, sample: Sample) -> Point:
    """A start whose log-family filter ignores the news, and so cannot run away."""
    deaf = _point({"theta": 0, "gamma": 0}, spec.regimes) if spec.family == "log" else {}
    return plain_start(spec, sample) | deaf


def varied_dynamics(
    spec: Spec, sample: Sample, base: Point, rng: np.random.Generator
) -> Iterator[Point]:
    """The base with other values for its variance equation."""
    return (_with_dynamics(spec, sample, base, rng, attempt) for attempt in count())


def _with_dynamics(
    spec: Spec, sample: Sample, base: Point, rng: np.random.Generator, attempt: int
) -> Point:
    shapes = _shapes(spec)
    shape = shapes[attempt] if attempt < len(shapes) else _random_shape(spec, rng)
    variants = len(next(iter(base.values())))
    if spec.variance.traits.news == "power" and attempt >= 2:
        power = {"delta": math.exp(rng.uniform(-1.2, 1)), "gamma": rng.uniform(-0.3, 0.95)}
        base = base | _point(power, variants)
    values = _dynamics(spec, sample, base, shape)
    if spec.variance.name == "IGARCH" and attempt == 1:
        values["alpha"] = 0.9
    if spec.family == "blend":
        values |= _blend_parts(spec, sample, rng, attempt)
    if spec.variance.traits.memory == "hyperbolic":
        values["tau"] = 0.97 if attempt == 0 else rng.uniform(0.7, 1)
        # A smaller amplitude makes room for a larger d.
        values["d"] = max(values["d"], 0.95 * (attempt % 3 == 2 and spec.family == "log"))
    if spec.ar and spec.ma and attempt:
        values["ar"] = rng.choice([-1, 1]) * rng.uniform(0.7, 0.98)
        values["ma"] = -values["ar"]
    return base | _point(values, variants)


def varied_regimes(
    spec: Spec, sample: Sample, base: Point, rng: np.random.Generator
) -> Iterator[Point]:
    """The base with its regimes pulled apart, and a new chain."""
    m = spec.regimes
    dynamics = varied_dynamics(spec, sample, base, rng)
    for attempt in count():
        designed = attempt < len(_SPLITS)
        if designed:
            gap, calm, turbulent = _SPLITS[attempt]
            stay = np.linspace(calm, turbulent, m)
        else:
            gap = rng.uniform(0.2, 1.6)
            stay = 1 - np.exp(rng.uniform(-7, -0.3) + rng.normal(0, 0.7, m)).clip(5e-4, 0.9)
        # Regimes explain part of the persistence, so every other start has new dynamics.
        point = dict(base if attempt % 2 else next(dynamics))
        point["transition"] = _chain(spec, stay)
        apart = gap * np.linspace(-1, 1, m)
        for name in sorted(spec.switching.intersection(point)):
            values = np.full(m, point[name].mean())
            if name == "omega" and spec.family == "log":
                point[name] = values + apart
            elif name in ("omega", "a0", "b0"):
                floor = 0.005 * sample.scale ** _delta(spec, base)
                point[name] = np.maximum(values, floor) * np.exp(1.5 * apart)
            elif name == "mu":
                point[name] = values + (not designed) * rng.normal(0, 0.1 * sample.scale, m)
            elif not designed or "omega" not in spec.switching:
                point[name] = _jitter(name, values, rng)
        yield point


class Variations:
    """Starts made from the best point so far of a model with regimes or states.

    Rival optima mostly share the leader's regimes and differ in one thing, so each start draws
    one thing afresh. The kinds take turns, and carry on where they were when the leader changes.
    """

    def __init__(self, spec: Spec, sample: Sample, rng: np.random.Generator) -> None:
        self._spec, self._sample, self._rng = spec, sample, rng
        self._attempts = count()
        self._own = sorted(spec.switching - {"mu", "omega", "nu", "skew"})
        kinds = [self._dynamics, *[self._one_regime] * bool(self._own)]
        if spec.regimes > 1:
            kinds += [self._dynamics, self._chain, *kinds, self._density]
        self._kinds = cycle(kinds)

    def of(self, leader: Point) -> Point:
        return next(self._kinds)(leader)

    def _dynamics(self, leader: Point) -> Point:
        point = _with_dynamics(self._spec, self._sample, leader, self._rng, next(self._attempts))
        if self._spec.family != "blend" and "omega" in leader:
            point["omega"] = leader["omega"]
        if "mu" in point and self._spec.regimes > 1:
            point["mu"] = np.full(len(point["mu"]), stationary(leader["transition"]) @ leader["mu"])
        return point

    def _one_regime(self, leader: Point) -> Point:
        spec, rng = self._spec, self._rng
        other = _with_dynamics(spec, self._sample, leader, rng, _RANDOM)
        names = [name for name in leader if name.partition("[")[0] in self._own]
        if spec.family == "blend":
            kept = str(rng.choice(["a", "bd", ""]))  # Either part of the blend may stay.
            names = [name for name in names if name[0] not in kept]
        elif spec.family == "level" and "omega" in spec.switching:
            names.append("omega")
        elif rng.random() < 0.5:
            other |= _point({"beta": rng.uniform(-0.9, 0.9), "theta": rng.normal(0, 0.2)})
        chosen = np.arange(spec.variants) == rng.integers(spec.variants)
        return leader | {name: np.where(chosen, other[name], leader[name]) for name in names}

    def _chain(self, leader: Point) -> Point:
        spec, rng = self._spec, self._rng
        moves = (1 - leader["transition"].diagonal()) * np.exp(rng.normal(0, 1.5, spec.regimes))
        point = leader | {"transition": _chain(spec, 1 - moves.clip(5e-4, 0.99))}
        for name in sorted(spec.switching.intersection(point) - {"mu", "omega"}):
            point[name] = _jitter(name, point[name], rng)
        return point

    def _density(self, leader: Point) -> Point:
        """Other means and shapes, with a chain in which one regime lasts a day or all last long."""
        spec, rng, m = self._spec, self._rng, self._spec.regimes
        stay = rng.permutation([0.05, *rng.uniform(0.6, 0.97, m - 1)])
        point = leader | {
            "transition": _chain(spec, stay if rng.random() < 0.6 else 0.995 + 0 * stay)
        }
        if "mu" in spec.switching:
            point["mu"] = self._sample.center + rng.normal(0, 0.2 * self._sample.scale, m)
        if "skew" in leader:
            point["skew"] = rng.uniform(-0.6, 0.6, m)
        if "nu" in spec.switching:
            point["nu"] = rng.permutation(leader["nu"])
        return point


def varied_transitions(
    spec: Spec, sample: Sample, base: Point, squares: Floats, variance: Floats, places: int
) -> list[Point]:
    """The base, which lacks its last transition, with that placed where the level most changes.

    `squares` are the base's squared standardised residuals; the sample is cut into `places`
    stretches, and each offers the day on which their running sum is furthest from its trend.
    """
    names, nobs, found = ("center", "speed", "shift"), len(sample), []
    known = [[base[f"{name}{r}"][0] for name in names] for r in range(1, spec.transitions)]
    clipped = np.minimum(squares, 9)
    days = np.arange(1, nobs)
    contrast = np.abs(np.cumsum(clipped - clipped.mean())[:-1]) / np.sqrt(days * (nobs - days))
    log_variance = np.log(variance)
    for place, stretch in enumerate(np.array_split(days[nobs // 50 : -(nobs // 50) - 1], places)):
        if not len(stretch):
            continue
        cut = stretch[contrast[stretch - 1].argmax()]
        change = log_variance[cut:].mean() - log_variance[:cut].mean()
        omega, shift = base["omega"], 0.5 * change
        if spec.family != "log":
            omega = np.maximum(omega, 0.01 * sample.scale ** _delta(spec, base))
            shift = omega.min() * math.expm1(change)
        values = {"omega": omega}
        new = [cut / nobs, 50.0 if place % 3 == 2 else 300.0, shift]
        for r, triple in enumerate(sorted([*known, new]), 1):
            values |= {f"{name}{r}": value for name, value in zip(names, triple, strict=True)}
        found.append(base | _point(values, len(omega)))
    return found


def _chain(spec: Spec, stay: Floats) -> Floats:
    stay = np.maximum(stay, spec.min_stay or 0)
    return np.where(np.eye(spec.regimes), stay, (1 - stay[:, None]) / (spec.regimes - 1))


def _middle(sample: Sample) -> float:
    """Near the median but, as a rule, on no observation: there |e| has a kink."""
    sizes = np.abs(sample.returns - sample.center)
    return sample.center + 0.3 * float(sizes[sizes > 0].min())


def _point(values: Values, variants: int = 1) -> Point:
    return {
        name: np.array([value] * variants if isinstance(value, float | int) else value, float)
        for name, value in values.items()
    }


def _shapes(spec: Spec) -> tuple[tuple[float, ...], ...]:
    if not spec.variance.long_memory:
        return _SHORT_SHAPES
    return _LOG_SHAPES if spec.family == "log" else _LEVEL_SHAPES


def _random_shape(spec: Spec, rng: np.random.Generator) -> tuple[float, ...]:
    beta = 1 - math.exp(rng.uniform(-5, 0))
    if not spec.variance.long_memory:
        return min(rng.uniform(0.3, 1) * (1 - beta), rng.uniform(0.05, 0.4)), beta
    beta, d = beta if rng.random() < 0.5 else rng.uniform(-0.9, 0.9), rng.uniform(0.05, 0.95)
    if spec.family == "log":
        return max(1 - (1 - beta) * math.exp(rng.uniform(-0.7, 1.6)), -0.9), 0.85 * d, beta
    return min(max(beta - d + rng.uniform(0.02, 0.25), -0.9), 0.99), d, beta


def _delta(spec: Spec, base: Values) -> float:
    return 1.0 if spec.variance.traits.news == "absolute" else float(np.mean(base.get("delta", 2)))


def _dynamics(spec: Spec, sample: Sample, base: Values, shape: tuple[float, ...]) -> Values:
    """A variance equation of the given shape whose level is near the sample's."""
    variance, level = spec.variance, sample.scale ** _delta(spec, base)
    values: Values = {name: 0.0 for name in base if name.startswith(("alpha[", "beta[", "gamma["))}
    if variance.long_memory:
        phi, d, beta = shape
        if spec.family == "level" and 0.8 < (held := dict(spec.fixed).get("phi", 0.0)) < 1:
            # The weights stay positive beside such a phi only with a beta just below it.
            phi, d, beta = held, d / 2, max(1 - (1 - held) * (2 + 8 * d), 0)
        values |= {"phi": phi, "d": d, "beta": beta, "tau": 1.0}
        omega = 0.3 * level * (1 - phi) * 1000.0**-d / math.gamma(1 - d) + 0.005 * level * (
            1 - beta
        )
    else:
        alpha, beta = shape[0] * (variance.p > 0), shape[1] * (variance.q > 0)
        values |= {"alpha": alpha, "beta": beta}
        omega = level * (1 - alpha - beta)
        if variance.traits.news == "threshold":
            values["gamma"] = 0.0 if variance.p else shape[0]
    if spec.family == "log":
        beta = values["beta"] if variance.long_memory else values["alpha"] + values["beta"]
        size = 0.15 if variance.long_memory else 0.08 + shape[0]
        tilt = float(np.clip(np.mean(base.get("theta", 0.0)), -0.7 * size, 0.7 * size))
        values |= {"beta": beta, "gamma": size, "theta": tilt * (variance.p > 0)}
        return values | {"omega": 2 * math.log(sample.scale)}
    if spec.family == "blend":
        values = {"a0": 0.02 * level, "a1": 0.9, "a2": 0.08, "b0": omega, "b1": beta, "w": 0.5}
        if variance.long_memory:
            return values | {"b1": 0.4, "b2": 0.1, "d": 0.5}
        return values | {"b2": shape[0]}
    # A moving intercept starts flat again, since the new omega may be too small to carry it.
    moving = ("sin", "cos", "shift", "variance_x")
    return values | {name: 0.0 for name in base if name.startswith(moving)} | {"omega": omega}


def _blend_parts(spec: Spec, sample: Sample, rng: np.random.Generator, attempt: int) -> Values:
    """After a fall the second part has the weight, and either part may be the one that reacts."""
    level = sample.scale**2
    values: Values = {"gamma": math.exp(rng.uniform(-1, 2.5)) / sample.scale}
    if attempt == 0:
        return {"gamma": 1 / sample.scale}
    beta = 1 - math.exp(rng.uniform(-4.5, -0.5))
    alpha = (1 - beta) * rng.uniform(0.1, 1)
    values |= {"a0": level * rng.uniform(0, 1 - alpha - beta), "a1": beta, "a2": alpha}
    if spec.variance.long_memory:
        d = rng.uniform(0.2, 0.95)
        b1 = d * rng.uniform(0.4, 1)
        values |= {
            "b0": level * rng.uniform(0, 0.1),
            "b1": b1,
            "b2": b1 * rng.uniform(0, 0.4),
            "d": d,
        }
    return values | {"w": rng.uniform(0.2, 0.8)}


def _jitter(name: str, values: Any, rng: np.random.Generator) -> Any:
    noise = rng.normal(0, 1, len(values))
    if name in ("beta", "phi", "a1"):
        return np.maximum(1 - np.abs(1 - values) * np.exp(0.6 * noise), -0.9)
    if name == "nu":
        return values * np.exp(0.5 * noise + np.linspace(-0.3, 0.3, len(values)))
    if name in ("skew", "ar"):
        return values + 0.1 * noise
    return values * np.exp((0.15 if name in ("d", "b1", "tau", "delta") else 0.5) * noise)
