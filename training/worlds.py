"""The verdict's worlds: an engine, perhaps a moving level, and real data's flaws."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from training import engines
from training.engines import log_uniform

BURN_IN = 2000
COMPONENTS = ("component GARCH", "two-factor stochastic volatility")
# The standard deviation of the log level over the sample; one sample in ten has a large one.
SPREADS, LARGE_SPREADS = (0.18, 0.6), (0.6, 1.0)
FAINT_SPREADS = (0.08, 0.2)


class World(NamedTuple):
    name: str
    memory: bool
    shifts: bool
    volatility: Callable
    """From a generator and shocks, burn-in included, to the standard deviations."""

    @property
    def batches(self):
        """The few worlds of pure memory are drawn twice as often."""
        return 1 + (self.memory and not self.shifts)


def single_break(rng, size):
    return (np.arange(size) > rng.uniform(0.1, 0.9) * size).astype(float)


def few_breaks(rng, size):
    states = _segments(rng, size, rng.integers(3, 11))
    levels = rng.standard_normal(states.max() + 1)
    if rng.random() < 0.4:
        levels = rng.uniform(0.3, 1, len(levels)) * (-1.0) ** np.arange(len(levels))
    return levels[states]


def regimes(rng, size):
    count = rng.choice([2, 2, 3, 3, 4])
    return (np.arange(count) + rng.uniform(-0.3, 0.3, count))[_chain(rng, size, count)]


def brief_regimes(rng, size):
    """Calm spells of 40 to 600 returns, and turbulent ones of 20 to 100."""
    durations = [log_uniform(rng, 40, 600), log_uniform(rng, 20, 100)]
    while True:
        ends = np.cumsum(rng.geometric(1 / np.resize(durations, size // 5)))
        states = np.searchsorted(ends, np.arange(size)) % 2
        if states.mean() > 0.03:
            return states.astype(float)


def frequent_shifts(rng, size):
    """Small shifts, every 40 to 300 returns, that add up or slowly revert."""
    shifts = rng.random(size) < 1 / log_uniform(rng, 40, 300)
    shifts[rng.integers(size // 4, size // 2)] = True
    root = 1.0 if rng.random() < 0.6 else rng.uniform(0.5, 1)
    return lfilter([1], [1, -root], rng.standard_normal(shifts.sum() + 1))[np.cumsum(shifts)]


def drift(rng, size):
    """A trend, a cycle, a spline, or a few logistic transitions."""
    time, kind = np.linspace(0, 1, size), rng.random()
    if kind < 0.2:
        return time ** log_uniform(rng, 0.5, 2)
    if kind < 0.33:
        return np.sin(2 * np.pi * (time * log_uniform(rng, 1, size / 250) + rng.random()))
    if kind < 0.73:
        knots = rng.integers(3, 13)
        curve = CubicSpline(np.linspace(0, 1, knots), rng.normal(size=knots), bc_type="natural")
        return curve(time)
    return sum(
        rng.normal() * np.tanh(log_uniform(rng, 5, 60) * (time - rng.uniform(0.1, 0.9)))
        for _ in range(rng.integers(1, 4))
    )


LEVELS = {
    "one break": single_break,
    "breaks": few_breaks,
    "regimes": regimes,
    "frequent shifts": frequent_shifts,
    "drift": drift,
}


def _segments(rng, size, count):
    ends = np.cumsum(rng.dirichlet(np.full(count, rng.choice([1.5, 4.0, 20.0])))) * size
    return np.minimum(np.searchsorted(ends, np.arange(size)), count - 1)


def _chain(rng, size, count):
    """A Markov chain's path, in which no state takes nearly all of the time."""
    while True:
        durations = log_uniform(rng, 60, 800) * np.exp(rng.uniform(-0.9, 0.9, count))
        visits = np.cumsum(rng.integers(1, count, size // 20)) + rng.integers(count)
        visits %= count
        ends = np.cumsum(rng.geometric(1 / durations[visits]))
        states = visits[np.minimum(np.searchsorted(ends, np.arange(size)), len(visits) - 1)]
        if np.bincount(states).max() < 0.92 * size:
            return states


def _spread(rng):
    return rng.uniform(*(SPREADS if rng.random() < 0.9 else LARGE_SPREADS))


def _level(rng, shape, total):
    logs = shape(rng, total - BURN_IN)
    logs = (logs - logs.mean()) / logs.std() * _spread(rng) * rng.choice([-1, 1])
    return np.exp(np.pad(logs, (BURN_IN, 0), mode="edge"))


def _observed(rng, z):
    kind = rng.random()
    if kind < 0.08:
        return np.ones(len(z))
    engine = engines.garch if kind < 0.7 else engines.egarch if kind < 0.9 else engines.score_driven
    return engine(rng, z, 0.85, 0.991)


def _latent(rng, z):
    if rng.random() < 0.15:
        return engines.affine(rng, z, 0.85, 0.98)
    return engines.stochastic(rng, z, 0.85, 0.985, (0.3, 0.85))


def _either(rng, z):
    return (_observed if rng.random() < 0.7 else _latent)(rng, z)


def _any_shape(rng):
    return list(LEVELS.values())[rng.integers(len(LEVELS))]


def _shifted(engine, shape, rng, z):
    shape = shape or _any_shape(rng)
    return engine(rng, z) * _level(rng, shape, len(z))


def _faint_shifts(rng, z):
    logs = np.log(_level(rng, _any_shape(rng), len(z)))
    return _either(rng, z) * np.exp(logs / logs[BURN_IN:].std() * rng.uniform(*FAINT_SPREADS))


def _brief_regimes(rng, z):
    states = np.pad(brief_regimes(rng, len(z) - BURN_IN), (BURN_IN, 0))
    return _either(rng, z) * log_uniform(rng, 1.5, 3.5) ** states


def _shifts_at_shocks(rng, z):
    """The level steps for good after the largest shocks, as after a crash: up, down, or by sign."""
    count = round((len(z) - BURN_IN) / log_uniform(rng, 100, 1000)) + 1
    days, steps = BURN_IN + np.argsort(-np.abs(z[BURN_IN:-1]))[:count], np.zeros(len(z))
    tied = rng.uniform(0, 1.2) * -np.sign(z[days])
    steps[days + 1] = tied + rng.uniform(0, 1) * rng.standard_normal(count)
    logs = np.cumsum(steps)
    return _either(rng, z) * np.exp(logs / logs[BURN_IN:].std() * _spread(rng))


def _moving_parameters(rng, z):
    """The intercept of a GARCH moves, or all its parameters do, so volatility follows slowly."""
    if rng.random() < 0.5:
        return engines.garch(rng, z, 0.85, 0.98, _level(rng, _any_shape(rng), len(z)))
    count, size = rng.integers(2, 4), len(z) - BURN_IN
    states = (_chain if rng.random() < 0.6 else _segments)(rng, size, count)
    logs = rng.permutation(count) + rng.uniform(-0.3, 0.3, count)
    scales = np.exp(logs / logs.std() * _spread(rng))
    return engines.switching_garch(rng, z, np.pad(states, (BURN_IN, 0), mode="edge"), scales)


_SHORT = {
    "little or no clustering": engines.weak,
    "GARCH": partial(engines.garch, low=0.8, high=0.985),
    "persistent GARCH": partial(engines.garch, low=0.985, high=0.999),
    "nervous GARCH": partial(engines.nervous, high=0.998),
    "EGARCH": partial(engines.egarch, low=0.9, high=0.996),
    "score-driven volatility": partial(engines.score_driven, low=0.9, high=0.996),
    "square-root or jumping variance": partial(engines.affine, low=0.93, high=0.992),
    "stochastic volatility": partial(engines.stochastic, low=0.85, high=0.988),
    "slow stochastic volatility": partial(engines.stochastic, low=0.988, high=0.997),
    "nonlinear stochastic volatility": engines.nonlinear,
    "more lags": engines.more_lags,
    COMPONENTS[0]: engines.two_components,
    COMPONENTS[1]: engines.two_factors,
}
_LONG = {
    "FIGARCH": engines.figarch,
    "FIEGARCH": engines.fiegarch,
    "fractional stochastic volatility": engines.fractional_stochastic,
}
WORLDS = (
    *(World(name, False, False, engine) for name, engine in _SHORT.items()),
    *(
        World(f"{name} with {level}", False, True, partial(_shifted, engine, shape))
        for name, engine in (("GARCH", _observed), ("stochastic volatility", _latent))
        for level, shape in LEVELS.items()
    ),
    World(
        "nervous GARCH with shifts",
        False,
        True,
        partial(_shifted, partial(engines.nervous, high=0.985), None),
    ),
    World("GARCH with moving parameters", False, True, _moving_parameters),
    World("brief regimes", False, True, _brief_regimes),
    World("shifts after large returns", False, True, _shifts_at_shocks),
    World("faint shifts", False, True, _faint_shifts),
    *(World(name, True, False, engine) for name, engine in _LONG.items()),
    World("strong long memory", True, False, engines.strong_memory),
    World("a sum over horizons", True, False, engines.aggregated),
    *(
        World(f"{name} with shifts", True, True, partial(_shifted, engine, None))
        for name, engine in _LONG.items()
    ),
)


def simulate(world, size, rng):
    z = _shocks(rng, size + BURN_IN)
    volatility = world.volatility(rng, z)[BURN_IN:]
    volatility /= np.median(volatility)
    return _with_flaws(rng, volatility * z[BURN_IN:], volatility)


def _shocks(rng, size):
    """Normal, Student t or generalised error; perhaps skewed; perhaps with jumps."""
    kind = rng.random()
    if kind < 0.27:
        z = rng.standard_normal(size)
    elif kind < 0.9:
        z = rng.standard_t(log_uniform(rng, 3.5, 20), size)
    else:
        shape = rng.uniform(1, 1.8)
        z = rng.gamma(1 / shape, size=size) ** (1 / shape) * rng.choice([-1, 1], size)
    if rng.random() < 0.5:
        z = np.where(z < 0, z * rng.uniform(0.85, 1.45), z)
    if rng.random() < 0.15:
        z = z / z.std() + _jumps(rng, size)
    return np.clip((z - z.mean()) / z.std(), -12, 12)


def _jumps(rng, size):
    jumps = np.zeros(size)
    days = rng.integers(size, size=rng.poisson(size * log_uniform(rng, 0.002, 0.03)))
    jumps[days] = rng.normal(rng.uniform(-2, 0), rng.uniform(2, 5), len(days))
    return jumps


def _with_flaws(rng, returns, volatility):
    """What volatility does not react to: outliers, the calendar, a mean, and poor prices."""
    size = len(returns)
    if rng.random() < 0.15:
        returns = returns + _jumps(rng, size) * (volatility if rng.random() < 0.5 else 1)
    if rng.random() < 0.12:
        returns[rng.integers(size)] = rng.normal(0, 30)
    if rng.random() < 0.06:
        returns[rng.integers(21) :: rng.choice([21, 63])] *= rng.uniform(1.5, 4)  # Announcements.
    if rng.random() < 0.15:
        returns = returns * np.resize(np.exp(rng.normal(0, 0.12, rng.choice([5, 7]))), size)
    if rng.random() < 0.35:
        returns = lfilter([1], [1, -rng.uniform(-0.15, 0.3)], returns)
    returns = returns + rng.uniform(-0.03, 0.1) * (volatility if rng.random() < 0.2 else 1)
    if rng.random() < 0.15:
        logs = np.cumsum(returns)
        # The tick is largest beside the lowest price, and never more than e^3 times its smallest.
        unit = min(0.015, 3 / np.ptp(logs))
        ticks = np.exp(unit * (logs - logs.min())) / (unit * log_uniform(rng, 0.15, 2))
        returns = np.diff(np.log(np.round(ticks) + 1), prepend=math.log(round(ticks[0]) + 1))
    return _with_stale_prices(rng, returns) if rng.random() < 0.15 else returns


def _with_stale_prices(rng, returns):
    """Days without a trade, whose share may trend. The next price may catch up with them."""
    size, share = len(returns), log_uniform(rng, 0.02, 0.45)
    ends = share * (rng.permutation([0, 1.3]) if rng.random() < 0.4 else np.ones(2))
    fresh = rng.random(size) > np.linspace(*ends, size)
    if rng.random() < 0.4:
        return returns * fresh
    last = np.maximum.accumulate(np.arange(size) * fresh)
    return np.diff(np.cumsum(returns)[last], prepend=0)
