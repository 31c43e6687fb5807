"""Griddy Gibbs (Ritter and Tanner 1992): regimes, then their chain, then one parameter at a time.

A parameter's grid starts where burn-in has taught that its conditional lies, given the others, and
grows until it covers that conditional finely. It never looks at the parameter's own value, so a
draw from it is an independence proposal, and a Metropolis step removes the grid's error.
"""

import math
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats
from longvol.inference.bayes.chains import Chain
from longvol.inference.bayes.griddy import draw_on_grid, draw_regimes, extend_grid, grid_log_density
from longvol.inference.bayes.priors import is_flat_move
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.models.layout import layout_of
from longvol.parts.chain import stationary

_MOST_POINTS = 16
# The first points, in conditional deviations from the expected centre.
_FIRST_POINTS = (-1.6, 0.0, 1.6)
# How many iterations' worth the normal approximation at the mode counts for in adapting.
_PRIOR_DRAWS = 10


def griddy_gibbs(chain: Chain, start: Floats) -> tuple[Floats, dict[str, np.ndarray]]:
    """One chain. Grids adapt each time burn-in has doubled in length, and at its end."""
    state, total = Gibbs(chain, start), chain.burn + chain.draws
    points, accepted = np.empty((total, len(start))), np.empty(total)
    lessons = {chain.burn >> halvings for halvings in range(20) if chain.burn >> halvings >= 20}
    for n in range(total):
        if n in lessons:
            recent = points[n // 2 : n]
            center = recent.mean(axis=0)
            scatter = (recent - center).T @ (
                recent - center
            ) + _PRIOR_DRAWS * chain.laplace.covariance
            state.aim(center, scatter / (len(recent) + _PRIOR_DRAWS))
        accepted[n] = state.sweep()
        points[n] = state.x
        chain.done += 1
    return points[chain.burn :], {"acceptance_rate": accepted[chain.burn :]}


class Gibbs:
    """The state of one chain. Its log density is the log prior plus a term for each block.

    Block j is the likelihood of the days in regime j, which needs that regime's recursion alone.
    The last block is the probability of the path of regimes.
    """

    def __init__(self, chain: Chain, start: Floats) -> None:
        self._chain, self._target, self._rng = chain, chain.target, chain.rng
        target = chain.target
        layout, self._regimes = target.layout, target.layout.spec.regimes
        self.x = start.copy()
        self._theta, self._prior = target.prior(self.x)
        self._terms = [0.0] * (self._regimes + 1)
        self._grid = np.empty(_MOST_POINTS), np.empty(_MOST_POINTS)
        self.aim(chain.laplace.center, chain.laplace.covariance)
        self._rows: dict[int, list[int]] = {}
        self._blocks = {n: [0] for n in range(target.size)}
        if self._regimes == 1:
            self._terms[0] = self._term(0, self._theta)
            return
        alone = replace(layout.spec, regimes=1, switching=frozenset(), fixed=(), min_stay=None)
        self._alone = Likelihood(layout_of(alone), target.sample, grid="fine")
        self._own = [
            np.flatnonzero([p.role != "p" and p.variant in (None, j) for p in layout.parameters])
            for j in range(self._regimes)
        ]
        self._active = np.empty((self._regimes, len(target.sample)))
        self._moves = np.empty((self._regimes, self._regimes))
        self._plan()

    def aim(self, center: Floats, covariance: Floats) -> None:
        """Lay the grids by the regression of each coordinate on the others."""
        precision = np.linalg.inv(covariance)
        self._deviations = (1 / np.sqrt(precision.diagonal())).tolist()
        self._slopes = -precision / precision.diagonal()[:, None]
        np.fill_diagonal(self._slopes, 0)
        self._intercepts = center - self._slopes @ center

    def sweep(self) -> float:
        """One iteration; gives the share of its proposals that were accepted."""
        if self._regimes > 1:
            self._draw_regimes()
        accepted = [self._draw_row(row, own) for row, own in self._rows.items()]
        accepted += [self._draw_coordinate(n, blocks) for n, blocks in self._blocks.items()]
        return sum(accepted) / len(accepted)

    def _plan(self) -> None:
        """Find the blocks that each coordinate moves, and the rows with a Dirichlet conditional."""
        target, regimes = self._target, self._regimes
        flat: dict[int, list[int]] = {row: [] for row in range(regimes)}
        for n, i in enumerate(target.region.order.tolist()):
            parameter = target.layout.parameters[i]
            # delta sets the unit of omega, which other regimes may share.
            if parameter.variant is None or parameter.role == "delta":
                self._blocks[n] = list(range(regimes))
            else:
                self._blocks[n] = [regimes if parameter.role == "p" else parameter.variant]
                if parameter.role == "p" and is_flat_move(target.priors[i]):
                    flat[parameter.variant].append(n)
        self._rows = {row: own for row, own in flat.items() if len(own) == regimes - 1}
        for own in self._rows.values():
            for n in own:
                del self._blocks[n]

    def _term(self, block: int, theta: Floats) -> float:
        if self._regimes == 1:
            return self._target.likelihood.value(theta)
        if block == self._regimes:
            transition = self._target.layout.unpack(theta)["transition"]
            made = self._moves > 0
            return float(self._moves[made] @ np.log(transition[made])) + self._first(transition)
        if self._alone.value(theta[self._own[block]]) == -math.inf:
            return -math.inf
        return float(np.einsum("t,t", self._alone.terms, self._active[block]))

    def _first(self, transition: Floats) -> float:
        """The log probability of the first day's regime."""
        return float(np.log(stationary(transition) @ self._active[:, 0]))

    def _draw_regimes(self) -> None:
        likelihood = self._target.likelihood
        likelihood.value(self._theta)
        draw_regimes(
            likelihood.predicted,
            likelihood.evidence,
            likelihood.coefficients.transition,
            self._rng.random(self._active.shape[1]),
            self._active,
            self._moves,
        )
        self._terms[:-1] = np.einsum("jt,jt->j", likelihood.joint_density, self._active).tolist()
        self._terms[-1] = self._term(self._regimes, self._theta)

    def _draw_row(self, row: int, own: list[int]) -> bool:
        """The Dirichlet conditional leaves out the first day's regime, so that decides."""
        target = self._target
        point = target.layout.unpack(self._theta)
        before = self._first(point["transition"])
        point["transition"][row] = self._rng.dirichlet(1 + self._moves[row])
        moved = target.layout.pack(point)
        x = self.x.copy()
        x[own] = target.region.coordinates(moved / target.units(moved), 1e-15)[own]
        theta, prior = target.prior(x)
        if prior == -math.inf or not self._accepts(self._first(point["transition"]) - before):
            return False
        self.x, self._theta, self._prior = x, theta, prior
        self._terms[-1] = self._term(self._regimes, theta)
        return True

    def _draw_coordinate(self, n: int, blocks: list[int]) -> bool:
        x, grid, count = self.x.copy(), self._grid, 0
        center = float(self._intercepts[n] + self._slopes[n] @ x)
        wanted = [center + step * self._deviations[n] for step in _FIRST_POINTS]
        while wanted:
            x[n] = point = wanted.pop()
            _, prior, terms = self._evaluate(x, blocks)
            following = extend_grid(*grid, count, point, prior + sum(terms))
            count += 1
            if not math.isnan(following):
                wanted.append(following)
        x[n] = draw_on_grid(*grid, count, self._rng.random())
        theta, prior, terms = self._evaluate(x, blocks)
        gain = prior + sum(terms) - self._prior - sum(self._terms[block] for block in blocks)
        gain += grid_log_density(*grid, count, self.x[n]) - grid_log_density(*grid, count, x[n])
        if not (self._accepts(gain) and self._target.allows_order(theta)):
            return False
        self.x, self._theta, self._prior = x, theta, prior
        for block, term in zip(blocks, terms, strict=True):
            self._terms[block] = term
        return True

    def _evaluate(self, x: Floats, blocks: list[int]) -> tuple[Floats, float, list[float]]:
        self._chain.check()
        theta, prior = self._target.prior(x)
        return theta, prior, [self._term(block, theta) for block in blocks if prior > -math.inf]

    def _accepts(self, log_ratio: float) -> bool:
        return log_ratio > -self._rng.standard_exponential()
