"""Simulated returns, from a start-up or onward from a filter's last state."""

import numpy as np

from longvol.arrays import Floats, Ints
from longvol.errors import InputError
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.offsets import InterceptOffset
from longvol.inference.likelihood.sample import FilterState, Sample
from longvol.kernels.markov import draw_chains
from longvol.kernels.paths import Paths
from longvol.kernels.products import combine
from longvol.parts.chain import stationary


def first_state(coefficients: Coefficients, first_omega: Floats) -> FilterState:
    """The start-up: the model's `presample`, or else the level at which its family rests."""
    spec = coefficients.layout.spec
    carry = settled_state(coefficients, spec.presample)
    if spec.presample is None:
        running = coefficients.records[: coefficients.regimes]
        spec.variance.start_at_rest(running, first_omega, carry.states, carry.rings)
    return carry


def settled_state(coefficients: Coefficients, variance: float | None) -> FilterState:
    """The state after a past at the given variance; an empty one for a filter without start-up."""
    states, rings = coefficients.empty_state()
    if coefficients.kernels.start and variance is not None:
        coefficients.records["startup"] = variance
        coefficients.kernels.start(coefficients.records, states, rings)
    past_returns = np.zeros(coefficients.layout.spec.ar)
    return FilterState(states, rings, stationary(coefficients.transition), past_returns)


def offsets(coefficients: Coefficients, data: Sample, clock: Floats) -> tuple[Floats, Floats]:
    """What the intercept and the regressors of `data` add to omega and to mu at each time."""
    spec, records = coefficients.layout.spec, coefficients.records
    offset = np.zeros((coefficients.regimes, len(clock)))
    if InterceptOffset.needed(spec):
        InterceptOffset(spec, data.variance_x, clock).fill(records, offset)
    mean_offset = np.zeros((coefficients.regimes, len(clock)))
    if spec.mean_x:
        terms = records["mean_terms"][: coefficients.regimes, spec.ar : spec.ar + len(spec.mean_x)]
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
    distributions, share = coefficients.distributions, coefficients.layout.spec.zero_share
    if len(set(distributions)) == 1:
        return with_zero_days(distributions[0].draw(rng, variants.shape), share, rng)
    shocks = np.empty(variants.shape)
    for regime, distribution in enumerate(distributions):
        active = variants == regime
        shocks[active] = distribution.draw(rng, int(active.sum()))
    return with_zero_days(shocks, share, rng)


def with_zero_days(shocks: Floats, share: float, rng: np.random.Generator) -> Floats:
    """A NaN shock makes a zero return."""
    return np.where(rng.random(shocks.shape) < share, np.nan, shocks) if share else shocks


def run_paths(
    coefficients: Coefficients,
    carry: FilterState,
    offset: Floats,
    mean_offset: Floats,
    variants: Ints,
    shocks: Floats,
    rng: np.random.Generator | None = None,
) -> Paths:
    """Carry the recursions on from `carry`, once for each row of shocks.

    `rng` draws the noise of a measure; without it there is none.
    """
    lead = len(carry.past_returns)
    returns = np.empty((len(shocks), lead + shocks.shape[1]))
    returns[:, :lead] = carry.past_returns
    spec, noise = coefficients.layout.spec, np.empty((0, 0))
    if spec.needs_measure:
        noise = rng.standard_normal(shocks.shape) if rng else np.zeros(shocks.shape)
    paths = Paths(returns, np.empty(shocks.shape), np.empty(shocks.shape), noise)
    sound = coefficients.kernels.simulate(
        coefficients.records,
        (carry.states.copy(), carry.rings.copy()),
        (*coefficients.empty_state(), *np.empty((2, spec.regimes))),
        offset,
        mean_offset,
        variants,
        shocks,
        paths,
        None if spec.plain and not spec.variance.has("powers") else True,
    )
    if not (sound and np.isfinite(returns[:, -1]).all()):
        raise InputError(
            "A simulated path exploded or collapsed: these parameters are not stable. Lower their "
            "persistence" + (", or set news_limit=10." if spec.variance.has("news_limit") else ".")
        )
    return paths._replace(returns=returns[:, lead:])
