"""The log-likelihood and its constraints in the free coordinates."""

import math
from functools import cached_property, partial

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.constraints import constraints_of
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import Sample
from longvol.inference.likelihood.space import Space
from longvol.inference.optimize.problem import Problem, Programs, Trial, in_python
from longvol.inference.optimize.scores import outer_product, score
from longvol.kernels.compiler.program import Program, bind, interruption
from longvol.kernels.products import affine, combine
from longvol.models.layout import Layout

_HEAD = 30_000  # Days enough for rough curvature.
_MEAN_ROLES = "mu", "ar", "ma", "mean_x", "kappa"


class Objective(Problem):
    """The optimiser's problem for one model on one sample."""

    def __init__(self, layout: Layout, sample: Sample, space: Space | None = None) -> None:
        self.layout, self.sample, self.nobs = layout, sample, len(sample)
        self.likelihood = Likelihood(layout, sample, searching=True)
        self.space = space = space or Space(layout, sample)
        self.lower, self.upper = space.lower, space.upper
        self.constraints = constraints_of(layout, self.likelihood)
        self.trial = Trial.empty(len(self.lower), sum(len(c.texts) for c in self.constraints))
        self.in_mean = np.array([p.role in _MEAN_ROLES for p in space.parameters], bool)
        # The GED's skew moves its cusp as the mean does.
        skews = [p.role == "skew" and "ged" in layout.spec.dist for p in space.parameters]
        self.moves_cusps = self.in_mean | np.array(skews, bool)
        self._jacobian = np.zeros((len(layout.names), len(self.lower)))

    def run_at(self, x: Floats) -> bool:
        """Leave the filter's results at x in the workspace; False if it has none."""
        theta, likelihood = self.space.theta(x), self.likelihood
        there = theta.tobytes() == likelihood.theta.tobytes() and abs(likelihood.total[0]) < 1e200
        return there or math.isfinite(likelihood.value(theta))

    def score(self, x: Floats, i: int, step: float, terms: Floats, out: Floats) -> float:
        """Fill in the slopes along coordinate i of the `terms` at x; see `scores.score`."""
        self.trial.x[:] = x
        value = self.value_program.address
        return score(value, self.trial.x, i, step, terms, self.likelihood.terms, out)

    def make_programs(self) -> Programs:
        likelihood, trial = self.likelihood, self.trial
        chain_rule = bind(combine, likelihood.slope[None], self._jacobian, trial.gradient[None])
        gradient = Program(*likelihood.gradient_program, chain_rule)
        return Programs(self.value_program, gradient, *self._conditions(), self._information())

    @cached_property
    def value_program(self) -> Program:
        likelihood, trial = self.likelihood, self.trial
        # In these units the value does not depend on the scale of the returns.
        shift = np.full(1, self.nobs * math.log(self.sample.scale))
        return Program(
            interruption(),
            *self.space.program(trial.x, likelihood.theta, self._jacobian),
            *likelihood.value_program,
            bind(affine, np.ones((1, 1)), shift, likelihood.total, trial.value),
        )

    def _conditions(self) -> tuple[Program, Program]:
        if not self.constraints:
            return Program(), Program()
        trial, theta = self.trial, np.empty(len(self._jacobian))
        jacobian, by_theta = self._jacobian.copy(), np.empty((len(trial.margins), len(theta)))
        mapping = self.space.program(trial.x, theta, jacobian)
        margins, normals, first = [*mapping], [*mapping], 0
        for constraint in self.constraints:
            rows = slice(first, first := first + len(constraint.texts))
            own_margins, own_normals = constraint.programs(
                theta, trial.margins[rows], by_theta[rows]
            )
            margins += own_margins
            normals += own_normals
        chain_rule = bind(combine, by_theta, jacobian, trial.normals)
        return Program(*margins), Program(*normals, chain_rule)

    def _information(self) -> Program:
        """The scores' outer product; of a very long sample's start, if that is like the rest."""
        spec, sample, trial = self.layout.spec, self.sample, self.trial
        if self.nobs >= 2 * _HEAD and not (spec.intercept or spec.mean_x or spec.variance_x):
            head = Objective(self.layout, sample.head(_HEAD), self.space)
            if 0.5 < head.sample.scale / sample.scale < 2:
                return in_python(partial(_scaled, head, self.nobs), trial.x, trial.information)
        scores, terms = np.empty((len(trial.x) + 1, self.nobs)), self.likelihood.terms
        return Program(
            bind(
                outer_product,
                self.value_program,
                trial.x,
                self.upper,
                terms,
                scores,
                trial.information,
            )
        )


def _scaled(head: Objective, nobs: int, x: Floats) -> Floats:
    return head.rough_information(x) * (nobs / head.nobs)
