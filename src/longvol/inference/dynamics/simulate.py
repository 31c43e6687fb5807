"""Simulated returns, from a start-up or onward from a filter's last state."""

from dataclasses import dataclass

import numpy as np

from longvol.arrays import Floats, Ints
from longvol.errors import InputError
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.offsets import InterceptOffset
from longvol.inference.likelihood.sample import Carry, Sample
from longvol.kernels.level import level_start
from longvol.kernels.markov import draw_chains
from longvol.kernels.paths import simulate_paths
from longvol.kernels.products import combine
from longvol.parts.chain import stationary


@dataclass(frozen=True)
class Paths:
    """Each array has a row per path; `mean` and `variance` are the active regime's."""

    returns: Floats
    mean: Floats
    variance: Floats


def first_carry(coefficients: Coefficients, first_omega: Floats) -> Carry:
    """The start-up: the model's `presample`, or else omega / (1 - beta) in each recursion."""
    spec, records = coefficients.layout.spec, coefficients.records
    states, rings = coefficients.empty_state()
    if spec.family != "log":
        running = records[: coefficients.rows]
        level = first_omega / (1 - np.minimum(running["beta"].sum(axis=1), 1 - 1e-6))
        startup = np.maximum(level, 0) ** (2 / running["delta"])
        # Without an intercept a recursion has no level of its own; without any, no scale at all.
        startup = np.where(startup > 0, startup, startup.max() or 1.0)
        running["startup"] = startup if spec.presample is None else spec.presample
        level_start(records, states, rings)
    return Carry(states, rings, stationary(coefficients.transition), np.zeros(spec.ar))


def offsets(coefficients: Coefficients, data: Sample, clock: Floats) -> tuple[Floats, Floats]:
    """What the intercept and the regressors of `data` add to omega and to mu at each time."""
    spec, records = coefficients.layout.spec, coefficients.records
    offset = np.zeros((coefficients.rows, len(clock)))
    if InterceptOffset.needed(spec):
        InterceptOffset(spec, data.variance_x, clock).fill(records, offset)
    mean_offset = np.zeros((coefficients.copies, len(clock)))
    if spec.mean_x:
        terms = records["mean_terms"][: coefficients.copies, spec.ar : spec.ar + len(spec.mean_x)]
        combine(np.ascontiguousarray(terms), np.ascontiguousarray(data.mean_x), mean_offset)
    return offset, mean_offset


def draw_variants(
    first: Floats, transition: Floats, rng: np.random.Generator, shape: tuple[int, int]
) -> Ints:
    """Paths of a Markov chain whose first state has the given probabilities."""
    paths = np.zeros(shape, np.intp)
    if len(first) > 1:
        draw_chains(np.array(first), np.array(transition), rng.random(shape), paths)
    return paths


def draw_shocks(coefficients: Coefficients, variants: Ints, rng: np.random.Generator) -> Floats:
    """Innovations, each from the distribution of its day's regime."""
    distributions = coefficients.distributions
    if len(set(distributions)) == 1:
        return distributions[0].draw(rng, variants.shape)
    shocks = np.empty(variants.shape)
    for regime, distribution in enumerate(distributions):
        active = variants == regime
        shocks[active] = distribution.draw(rng, int(active.sum()))
    return shocks


def run_paths(
    coefficients: Coefficients,
    carry: Carry,
    offset: Floats,
    mean_offset: Floats,
    variants: Ints,
    shocks: Floats,
) -> Paths:
    """Carry the recursions on from `carry`, once for each row of shocks."""
    lead = len(carry.past_returns)
    returns = np.empty((len(shocks), lead + shocks.shape[1]))
    returns[:, :lead] = carry.past_returns
    mean, variance = np.empty((2, *shocks.shape))
    states, rings = coefficients.empty_state()
    scratch = (states, rings, np.empty(len(states)), np.empty(len(states)))
    origin = (carry.states.copy(), carry.rings.copy())
    if (
        not simulate_paths(
            coefficients.records,
            origin,
            scratch,
            offset,
            mean_offset,
            variants,
            shocks,
            returns,
            mean,
            variance,
            None if coefficients.layout.spec.plain else True,
        )
        or not np.isfinite(returns[:, -1]).all()
    ):
        logarithmic = coefficients.layout.spec.family == "log"
        raise InputError(
            "A simulated path exploded or collapsed: these parameters are not stable. Lower their "
            "persistence" + (", or set news_limit=10." if logarithmic else ".")
        )
    return Paths(returns[:, lead:], mean, variance)
