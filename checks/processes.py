"""Processes on which the verdict is judged. They share no code with the worlds it learnt from.

`UNSEEN` are kinds that training leaves out. Keep them out of it: they measure what happens on a
process that nobody foresaw. `MIMICS` have short memory that the verdict does not promise to tell
from long memory; they measure that limit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit
from scipy.signal import fftconvolve, lfilter

BURN = 3000


class Process(NamedTuple):
    name: str
    has: frozenset
    draw: Callable
    """From a generator and a length to returns."""


def student(rng, size, nu=7):
    return rng.standard_t(nu, size) * math.sqrt((nu - 2) / nu)


def gjr(rng, size, alpha, gamma, beta):
    return _gjr(student(rng, size + BURN), alpha, gamma, beta)[BURN:]


@njit
def _gjr(z, alpha, gamma, beta):
    r, h = np.empty(len(z)), 1.0
    for t in range(len(z)):
        r[t] = math.sqrt(h) * z[t]
        h = 1 - alpha - gamma / 2 - beta + (alpha + gamma * (r[t] < 0)) * r[t] ** 2 + beta * h
    return r


def stochastic_volatility(rng, size, root, noise, correlation):
    z, other = rng.standard_normal((2, size + BURN))
    news = noise * (correlation * z + math.sqrt(1 - correlation**2) * other)
    return (np.exp(lfilter([0, 1], [1, -root], news) / 2) * z)[BURN:]


def four_breaks(rng, size):
    dates = np.array([0.2, 0.4, 0.6, 0.8]) + rng.uniform(-0.07, 0.07, 4)
    logs = np.array([0.0, 0.6, -0.3, 0.35, -0.55])[np.searchsorted(dates * size, np.arange(size))]
    return gjr(rng, size, 0.02, 0.10, 0.87) * np.exp(logs)


def markov_states(rng, size, count, stay):
    moves = (rng.random(size) > stay) * rng.integers(1, count, size)
    return (rng.integers(count) + np.cumsum(moves)) % count


def three_regimes(rng, size):
    scales = np.array([0.6, 1.0, 1.9])[markov_states(rng, size, 3, 0.996)]
    return gjr(rng, size, 0.02, 0.08, 0.86) * scales


def binomial_series(d, size):
    """The coefficients of (1 - L)^d."""
    k = np.arange(1, size)
    return np.append(1, np.cumprod((k - 1 - d) / k))


def hygarch(rng, size, d, phi, beta, tau=1.0, lags=BURN):
    """With tau = 1, FIGARCH."""
    fractional = tau * binomial_series(d, lags + 1)
    fractional[0] = 1
    weights = -lfilter([1, -phi], [1, -beta], fractional)[1:]
    return _arch(student(rng, size + 2 * BURN), 0.03, weights[::-1].copy())[2 * BURN :]


@njit(fastmath=True)
def _arch(z, intercept, oldest_first):
    lags = len(oldest_first)
    squares, r = np.ones(len(z) + lags), np.empty(len(z))
    for t in range(len(z)):
        r[t] = math.sqrt(intercept + oldest_first @ squares[t : t + lags]) * z[t]
        squares[t + lags] = r[t] ** 2
    return r


def fractional_volatility(rng, size, d=0.45, root=0.55, noise=0.25):
    total = 2 * size + BURN
    logs = fftconvolve(noise * rng.standard_normal(total), binomial_series(-d, total))[:total]
    return np.exp(lfilter([1], [1, -root], logs)[-size:] / 2) * rng.standard_normal(size)


def random_shifts(rng, size):
    """Lu and Perron's kind: a walk of rare small steps in log variance."""
    steps = (rng.random(size) < 0.005) * rng.normal(0, 0.4, size)
    return stochastic_volatility(rng, size, 0.93, 0.18, -0.3) * np.exp(np.cumsum(steps) / 2)


def rounded_garch(rng, size):
    """Prices near 20, in cents, with a halt of three weeks and one crash."""
    returns = gjr(rng, size, 0.05, 0.05, 0.9) / 100
    returns[rng.integers(size)] = -0.5
    logs = np.cumsum(np.append(0, returns))
    prices = np.round(5 * np.exp(logs - logs.min()), 2)
    halt = rng.integers(size // 4, size // 2)
    returns = np.diff(np.log(prices))
    return np.concatenate([returns[:halt], np.zeros(15), returns[halt:]])


def illiquid_garch(rng, size):
    """Prices are stale on 35% of days at first and 5% at the end, and then catch up."""
    logs = np.cumsum(gjr(rng, size + 1, 0.04, 0.08, 0.9))
    traded = rng.random(size + 1) > np.linspace(0.35, 0.05, size + 1)
    return np.diff(logs[np.maximum.accumulate(np.where(traded, np.arange(size + 1), 0))])


def hourly_garch(rng, size):
    """Seven bars a day, of which the first holds the night."""
    bars = np.arange(size)
    days = pd.bdate_range("2010-01-04", periods=size // 7 + 1)[bars // 7]
    pattern = np.array([3.0, 1.3, 1.0, 0.8, 0.85, 1.0, 1.4])[bars % 7]
    returns = gjr(rng, size, 0.03, 0.05, 0.935) * pattern
    return pd.Series(returns, days + pd.to_timedelta(10 + bars % 7, unit="h"))


def heston(rng, size):
    """Square-root variance with jumps in both price and variance (Duffie, Pan and Singleton)."""
    z, other = rng.standard_normal((2, size + BURN))
    jumps = rng.random(size + BURN) < 0.006
    variance = _square_root(
        -0.5 * z + math.sqrt(0.75) * other, jumps * rng.exponential(1.5, len(z))
    )
    return (np.sqrt(variance) * z + jumps * rng.normal(-2, 3, len(z)))[BURN:]


@njit
def _square_root(shocks, jumps):
    v = np.ones(len(shocks))
    for t in range(1, len(v)):
        move = 0.025 * (0.6 - v[t - 1]) + 0.1 * math.sqrt(v[t - 1]) * shocks[t - 1]
        v[t] = abs(v[t - 1] + move) + jumps[t - 1]
    return v


def score_driven(rng, size, nu=6):
    """Harvey's Beta-t-EGARCH, whose news is bounded."""
    z = rng.standard_t(nu, size + BURN)
    score = (nu + 1) * z**2 / (nu + z**2) - 1
    news = 0.05 * score - 0.025 * np.sign(z) * (score + 1)
    return (np.exp(lfilter([0, 1], [1, -0.985], news)) * z)[BURN:]


def shifted_news(rng, size):
    """Engle and Ng's NAGARCH, with volatility in the mean."""
    return _nagarch(student(rng, size + BURN))[BURN:]


@njit
def _nagarch(z):
    r, h = np.empty(len(z)), 1.0
    for t in range(len(z)):
        r[t] = math.sqrt(h) * (0.06 + z[t])
        h = 0.015 + 0.86 * h + 0.07 * h * (z[t] - 0.9) ** 2
    return r


def log_garch(rng, size):
    """Geweke and Pantula's recursion, in which a tiny return pulls the variance far down."""
    z = student(rng, size + BURN)
    return (np.exp(lfilter([0, 0.045], [1, -0.98], np.log(z * z) + 1.5) / 2) * z)[BURN:]


def heston_nandi(rng, size):
    """Heston and Nandi's GARCH, whose news does not grow with the variance."""
    return _heston_nandi(student(rng, size + BURN, 10))[BURN:]


@njit
def _heston_nandi(z):
    r, h = np.empty(len(z)), 1.0
    for t in range(len(z)):
        r[t] = math.sqrt(h) * z[t]
        h = 0.002 + 0.8 * h + 0.033 * (z[t] - 2.25 * math.sqrt(h)) ** 2
    return r


def double_threshold(rng, size):
    """Li and Li's kind: the mean and the whole recursion change with the last return's sign."""
    return _double_threshold(student(rng, size + BURN))[BURN:]


@njit
def _double_threshold(z):
    r, h = np.zeros(len(z)), 1.0
    for t in range(1, len(z)):
        last = r[t - 1]
        h = 0.03 + 0.11 * last**2 + 0.93 * h if last < 0 else 0.01 + 0.03 * last**2 + 0.88 * h
        r[t] = (-0.08 if last < 0 else 0.05) * last + math.sqrt(h) * z[t]
    return r


def clustered_jumps(rng, size):
    """Hawkes jumps, each of which makes more jumps likely, on top of a mild GARCH."""
    jumps = _hawkes(rng.random(size + BURN))[BURN:]
    return gjr(rng, size, 0.04, 0.04, 0.9) + jumps * rng.normal(-0.7, 2.5, size)


@njit
def _hawkes(uniforms):
    jumps, excess = np.zeros(len(uniforms)), 0.0
    for t in range(len(uniforms)):
        jumps[t] = uniforms[t] < 0.01 + excess
        excess = 0.9 * excess + 0.07 * jumps[t]
    return jumps


def component_garch(rng, size):
    """Engle and Lee's, with components of persistence 0.99 and 0.88."""
    return _components(student(rng, size + BURN))[BURN:]


@njit
def _components(z):
    r, h, q = np.empty(len(z)), 1.0, 1.0
    for t in range(len(z)):
        r[t] = math.sqrt(h) * z[t]
        slow = 0.01 + 0.99 * q + 0.035 * (r[t] ** 2 - h)
        h, q = slow + 0.08 * (r[t] ** 2 - q) + 0.8 * (h - q), slow
    return r


def two_factors(rng, size):
    fast = np.exp(lfilter([0.3], [1, -0.8], rng.standard_normal(size)) / 2)
    return stochastic_volatility(rng, size, 0.99, 0.1, -0.3) * fast


def parallel_garch(rng, size):
    """Haas, Mittnik and Paolella's regimes: each has its own GARCH, and all see every return."""
    states = markov_states(rng, size + BURN, 2, 0.997)
    return _parallel(student(rng, size + BURN), states)[BURN:]


@njit
def _parallel(z, states):
    omega, alpha, beta = np.array([0.03, 0.4]), np.array([0.04, 0.1]), np.array([0.88, 0.78])
    r, h = np.empty(len(z)), np.ones(2)
    for t in range(len(z)):
        r[t] = math.sqrt(h[states[t]]) * z[t]
        for k in range(2):
            h[k] = omega[k] + alpha[k] * r[t] ** 2 + beta[k] * h[k]
    return r


def sawtooth(rng, size):
    """A level that leaps three times, and fades in a straight line between."""
    phase = (3 * np.arange(size) / size + rng.random()) % 1
    return gjr(rng, size, 0.03, 0.07, 0.88) * np.exp(-1.2 * phase)


def permanent_shocks(rng, size):
    """After Engle and Smith: a rare large fall raises the level for good, and a rise lowers it."""
    z = student(rng, size + BURN)
    steps = -0.35 * np.sign(z[BURN:]) * (np.abs(z[BURN:]) > 4.2)
    return _gjr(z, 0.03, 0.07, 0.89)[BURN:] * np.exp(np.cumsum(steps) - steps)


def many_horizons(rng, size):
    """Zumbach's long-memory ARCH: moving averages of 4 to 2,048 days, with power-law weights."""
    spans = 4 * 2.0 ** np.arange(10)
    shares = spans**-0.35 / np.sum(spans**-0.35)
    weights = shares / spans @ (1 - 1 / spans[:, None]) ** np.arange(BURN)
    return _arch(student(rng, size + 2 * BURN), 0.03, 0.98 * weights[::-1])[2 * BURN :]


def lasting_shocks(rng, size, d=0.4):
    """Parke's error durations: log variance sums shocks whose lifetimes have a power-law tail."""
    total = 2 * size + BURN
    lives = np.ceil(3 * rng.pareto(2 - 2 * d, total)).clip(1, total).astype(int)
    shocks = rng.normal(0, 0.25, total)
    ended = np.bincount(np.arange(total) + lives, shocks, total)[:total]
    return np.exp(np.cumsum(shocks - ended)[-size:] / 2) * rng.standard_normal(size)


def fractional_log_garch(rng, size, d=0.45):
    """Log variance is a fractional sum of past log squared shocks, so tiny returns move it most."""
    total = 2 * size + BURN
    z = student(rng, total)
    news = np.log(z * z + 0.01)
    logs = fftconvolve(0.1 * (news - news.mean()), binomial_series(-d, total))[:total]
    return (np.exp(lfilter([0, 1], [1, -0.4], logs) / 2) * z)[-size:]


def _process(name, has, function, *parameters):
    return Process(name, frozenset(has.split()), lambda rng, n: function(rng, n, *parameters))


def _figarch_with_breaks(rng, size):
    scales = np.array([1.0, 2.2, 0.9])[3 * np.arange(size) // size]
    return hygarch(rng, size, 0.45, 0.15, 0.5) * scales


def _fractional_with_regimes(rng, size):
    return fractional_volatility(rng, size) * (1 + 1.5 * markov_states(rng, size, 2, 0.998))


FORESEEN = (
    _process("GARCH", "", gjr, 0.09, 0.0, 0.90),
    _process("GJR", "", gjr, 0.01, 0.15, 0.90),
    _process("stochastic volatility", "", stochastic_volatility, 0.982, 0.17, -0.6),
    _process("Heston with jumps", "", heston),
    _process("Beta-t-EGARCH", "", score_driven),
    _process("GJR, hourly", "", hourly_garch),
    _process("GJR with stale prices", "", illiquid_garch),
    _process("GJR, rounded, with a halt and a crash", "", rounded_garch),
    _process("GJR with four breaks", "shifts", four_breaks),
    _process("GJR with three regimes", "shifts", three_regimes),
    _process("stochastic volatility with small shifts", "shifts", random_shifts),
    _process("permanent shocks", "shifts", permanent_shocks),
    _process("FIGARCH", "memory", hygarch, 0.45, 0.15, 0.5),
    _process("fractional stochastic volatility", "memory", fractional_volatility),
    _process("long-memory ARCH", "memory", many_horizons),
    _process("error durations", "memory", lasting_shocks),
    _process("FIGARCH with two breaks", "memory shifts", _figarch_with_breaks),
    _process("fractional volatility with regimes", "memory shifts", _fractional_with_regimes),
)
UNSEEN = (
    _process("log-GARCH", "", log_garch),
    _process("self-exciting jumps", "", clustered_jumps),
    _process("NAGARCH in mean", "", shifted_news),
    _process("Heston-Nandi GARCH", "", heston_nandi),
    _process("double-threshold GARCH", "", double_threshold),
    _process("parallel GARCH regimes", "shifts", parallel_garch),
    _process("sawtooth level", "shifts", sawtooth),
    _process("HYGARCH", "memory", hygarch, 0.5, 0.15, 0.5, 0.95),
    _process("fractional log-GARCH", "memory", fractional_log_garch),
)
MIMICS = (
    _process("component GARCH", "", component_garch),
    _process("two-factor stochastic volatility", "", two_factors),
)
