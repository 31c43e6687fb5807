"""The posterior density that both samplers draw from, in the coordinates of `Region`."""

import math

import numpy as np

from longvol.arrays import Floats
from longvol.inference.bayes.priors import Prior, level_powers, treats_regimes_alike
from longvol.inference.bayes.region import Region
from longvol.inference.likelihood.constraints import LinearRules, constraints_of
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import Sample
from longvol.inference.search.nesting import reorder
from longvol.models.layout import Layout

# Fixed parameters may sit on a condition, where rounding must not shut every draw out.
_ROUNDING = 1e-12


class Target:
    """A workspace, like `Likelihood`: each chain needs its own.

    Regimes are numbered by mean variance. Where the priors treat them alike, chains roam freely
    and `finish` renumbers each draw. Otherwise the order is one more condition, which gives the
    priors' names that meaning. A fixed parameter of one regime names the regimes by itself.
    """

    def __init__(self, layout: Layout, sample: Sample, priors: dict[int, Prior]) -> None:
        self.layout, self.sample, self.priors = layout, sample, priors
        self.likelihood = Likelihood(layout, sample, grid="fine")
        self.region = Region(layout, priors)
        self.size = len(priors)
        self._shaped = {i: prior for i, prior in priors.items() if prior.distribution}
        self._last_shapes = dict.fromkeys(self._shaped, (math.nan, 0.0, 0.0))
        powers = level_powers(layout)
        self._log_units = math.log(sample.scale) * powers if powers.any() else None
        self._walls = [
            constraint
            for constraint in constraints_of(layout, self.likelihood)
            if powers.any() or not isinstance(constraint, LinearRules)
        ]
        own = {p.name for p in layout.parameters if p.variant is not None}
        self.ordered = layout.spec.regimes > 1 and not own.intersection(dict(layout.spec.fixed))
        self.held_in_order = self.ordered and not treats_regimes_alike(layout, priors)

    def copy(self) -> "Target":
        return Target(self.layout, self.sample, self.priors)

    def prior(self, x: Floats) -> tuple[Floats, float]:
        """The parameters, and the log prior of x, which is minus infinity if inadmissible."""
        theta, total = self.region.values(x)
        self._values = theta
        if total == -math.inf:
            return theta, total
        for i, prior in self._shaped.items():
            # scipy is slow, and Gibbs moves one parameter at a time.
            if self._last_shapes[i][0] != theta[i]:
                self._last_shapes[i] = (theta[i], *prior.log_density(theta[i]))
            total += self._last_shapes[i][1]
        if self._log_units is not None:
            theta = theta * self.units(theta)
        for wall in self._walls:
            if not wall.margins(theta).min() >= -_ROUNDING:
                return theta, -math.inf
        return theta, total if math.isfinite(total) else -math.inf

    def log_density(self, x: Floats) -> tuple[float, Floats]:
        """With its gradient. `blocked` then tells whether a condition made it minus infinity."""
        theta, total = self.prior(x)
        self.blocked = total == -math.inf and np.abs(x).max() < 7
        if total > -math.inf:
            total += self.likelihood.value(theta)
        if total > -math.inf and self.held_in_order and not self._in_order():
            self.blocked, total = True, -math.inf
        if total == -math.inf:
            return total, np.zeros(self.size)
        bar = self.likelihood.gradient()
        if self._log_units is not None:
            bar = bar * self.units(theta) + (bar * theta) @ self._log_units
        for i, (_, _, slope) in self._last_shapes.items():
            bar[i] += slope
        gradient = self.region.gradient(x, self._values, bar)
        if not math.isfinite(gradient.sum()):
            return -math.inf, np.zeros(self.size)
        return total, gradient

    def allows_order(self, theta: Floats) -> bool:
        return not self.held_in_order or (self.likelihood.filter(theta) and self._in_order())

    def units(self, theta: Floats) -> Floats:
        """What each parameter is divided by to give the value that its prior is about."""
        return (
            np.ones(theta.shape) if self._log_units is None else np.exp(theta @ self._log_units.T)
        )

    def finish(self, x: Floats) -> tuple[Floats, float]:
        """A draw's parameters, with the regimes in order, and its log-likelihood."""
        theta, _ = self.prior(x)
        value = self.likelihood.value(theta)
        if self.ordered and not self._in_order():
            order = np.argsort(self.likelihood.variance.mean(axis=1))
            theta = self.layout.pack(reorder(self.layout.unpack(theta), order))
        return theta, value

    def _in_order(self) -> bool:
        levels = self.likelihood.variance.mean(axis=1).tolist()
        return levels == sorted(levels)
