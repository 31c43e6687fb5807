"""Chains side by side on threads, each with its own workspace and stream of random numbers."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from longvol.arrays import Floats
from longvol.inference.bayes.laplace import Laplace
from longvol.inference.bayes.target import Target


class Stopped(Exception):
    """Ends a chain after Ctrl-C, or after another chain has failed."""


@dataclass
class Chain:
    """What a sampler is given. It adds one to `done` for each iteration."""

    target: Target
    laplace: Laplace
    rng: np.random.Generator
    burn: int
    draws: int
    stop: threading.Event
    done: int = 0

    def check(self) -> None:
        if self.stop.is_set():
            raise Stopped


# From a chain and its start: the kept coordinates, a row per draw, and statistics of each draw.
Sampler = Callable[[Chain, Floats], tuple[Floats, dict[str, np.ndarray]]]


@dataclass(frozen=True)
class Draws:
    theta: Floats
    """By chain, draw and parameter, fixed ones included."""
    statistics: dict[str, np.ndarray]
    """By chain and draw: the log-likelihood, and what the sampler recorded."""


def run_chains(
    sampler: Sampler,
    target: Target,
    laplace: Laplace,
    *,
    chains: int,
    burn: int,
    draws: int,
    seed: int | None,
    jobs: int = 1,
    report: Callable[[int], None] = lambda done: None,
) -> Draws:
    """`report` hears, on the calling thread, how many iterations all chains have made."""
    stop, streams = threading.Event(), np.random.default_rng(seed).spawn(chains)
    work = [Chain(target.copy(), laplace, rng, burn, draws, stop) for rng in streams]
    with ThreadPoolExecutor(min(jobs, chains), "longvol-chain") as pool:
        try:
            futures = [pool.submit(_run, sampler, chain) for chain in work]
            running = set(futures)
            while running:
                finished, running = wait(running, 0.1, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                report(sum(chain.done for chain in work))
        finally:
            stop.set()
    thetas, records = zip(*(future.result() for future in futures), strict=True)
    statistics = {name: np.array([record[name] for record in records]) for name in records[0]}
    return Draws(np.array(thetas), statistics)


def _run(sampler: Sampler, chain: Chain) -> tuple[Floats, dict[str, np.ndarray]]:
    chain.check()
    target = chain.target
    thetas, values = np.empty((chain.draws, len(target.layout.names))), np.empty(chain.draws)
    with np.errstate(all="ignore"):
        points, statistics = sampler(chain, chain.laplace.start(target, chain.rng))
    for n, x in enumerate(points):
        chain.check()
        thetas[n], values[n] = target.finish(x)
    return thetas, {"loglikelihood": values, **statistics}
