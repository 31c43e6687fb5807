"""The log-likelihood and its constraints in the free coordinates."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.inference.likelihood.constraints import constraints_of
from longvol.inference.likelihood.lanes import LaneObjective
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import Sample
from longvol.inference.likelihood.space import Space
from longvol.inference.optimize.budgets import RIDGE
from longvol.inference.optimize.problem import Batch, Problem, Programs, Trial, in_python
from longvol.inference.optimize.scores import Probe, outer_product, small_steps, take_scores
from longvol.kernels.compiler.lanes import WIDTH
from longvol.kernels.compiler.program import Program, bind, interruption
from longvol.kernels.fractional import Grid
from longvol.kernels.products import combine, shifted
from longvol.models.layout import Layout
from longvol.models.spec import Spec

_HEAD = 30_000  # Days enough for rough curvature.
_MOST_IN_LANES = 100_000  # Days times regimes. Each takes about a kilobyte there.
_MEAN_ROLES = "mu", "ar", "ma", "mean_x", "kappa"


class Probed(NamedTuple):
    steps: Floats
    scores: Floats
    gradients: Floats


class Objective(Problem):
    """The optimiser's problem for one model on one sample."""

    in_lanes = True
    """Off in a subclass that changes the value, since lanes find the likelihood's own."""

    def __init__(
        self, layout: Layout, sample: Sample, space: Space | None = None, grid: Grid = "fine"
    ) -> None:
        self.layout, self.sample, self.nobs = layout, sample, len(sample)
        self.likelihood = Likelihood(layout, sample, grid=grid)
        self.space = space = space or Space(layout, sample)
        self.lower, self.upper = space.lower, space.upper
        self.constraints = constraints_of(layout, self.likelihood)
        self.trial = Trial.empty(len(self.lower), sum(len(c.texts) for c in self.constraints))
        self.in_mean = np.array([p.role in _MEAN_ROLES for p in space.parameters], bool)
        # The GED's skew moves its cusp as the mean does.
        skews = [p.role == "skew" and "ged" in layout.spec.dist for p in space.parameters]
        self.moves_cusps = self.in_mean | np.array(skews, bool)
        self._jacobian = np.zeros((len(layout.names), len(self.lower)))
        # In these units the value does not depend on the scale of the returns.
        self._shift = self.nobs * math.log(sample.scale)
        self.lanes = None
        if self.in_lanes and self.nobs <= longest_in_lanes(layout.spec):
            self.batch = Batch.empty(WIDTH, len(self.lower), self.nobs)
            self.lanes = LaneObjective(self.likelihood, space, self.batch, self._shift)

    def run_at(self, x: Floats) -> bool:
        """Leave the filter's results at x in the workspace; False if it has none."""
        theta, likelihood = self.space.theta(x), self.likelihood
        return likelihood.is_at(theta) or math.isfinite(likelihood.value(theta))

    def probe(self, x: Floats, steps: Floats) -> Probed:
        """A step along each coordinate in turn; see `take_scores`."""
        size, lanes = len(x), self.lanes
        found = Probed(steps.copy(), np.empty((size + 1, self.nobs)), np.empty((size, size)))
        batch = Program(bind(lanes.find_terms), *self.programs.gradients) if lanes else Program()
        self.trial.x[:] = x
        take_scores(self._probe(self.programs.gradient, batch), *found)
        return found

    def _probe(self, then: Program, find_batch: Program) -> Probe:
        terms = self.likelihood.terms
        return Probe(self.trial, terms, self.value_program, then, self.batch, find_batch)

    def make_programs(self) -> Programs:
        likelihood, trial = self.likelihood, self.trial
        chain_rule = bind(combine, likelihood.slope[None], self._jacobian, trial.gradient[None])
        gradient = Program(*likelihood.gradient_program, chain_rule)
        single = Programs(self.value_program, gradient, *self._conditions(), self._information())
        if not self.lanes:
            return single
        finders = self.lanes.find_values, self.lanes.find_gradients
        values, gradients = (Program(bind(find)) for find in finders)
        return single._replace(values=values, gradients=gradients)

    @cached_property
    def value_program(self) -> Program:
        likelihood, trial = self.likelihood, self.trial
        return Program(
            interruption(),
            *self.space.program(trial.x, likelihood.theta, self._jacobian),
            *likelihood.value_program,
            bind(shifted, likelihood.total, self._shift, trial.value),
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
            head = Objective(self.layout, sample.head(_HEAD), self.space, self.likelihood.grid)
            if 0.5 < head.sample.scale / sample.scale < 2:
                return in_python(partial(_scaled, head, self.nobs), trial.x, trial.information)
        size, steps = len(trial.x), np.empty(len(trial.x))
        scores, batch = np.empty((size + 1, self.nobs)), Program()
        if self.lanes:
            batch = Program(bind(self.lanes.find_terms))
        return Program(
            bind(small_steps, trial.x, self.upper, steps),
            bind(take_scores, self._probe(Program(), batch), steps, scores, np.empty((size, size))),
            bind(outer_product, scores, RIDGE, trial.information),
        )


def longest_in_lanes(spec: Spec) -> int:
    """The most returns on which the model runs in lanes; zero if it never does.

    Other filters are quick already, and an intercept's path is found for one point at a time.
    """
    variance, moving = spec.variance, spec.intercept or spec.variance_x
    slow = spec.regimes > 1 or variance.has("slow step")
    return _MOST_IN_LANES // spec.regimes if variance.has("lanes") and slow and not moving else 0


def _scaled(head: Objective, nobs: int, x: Floats) -> Floats:
    return head.rough_information(x) * (nobs / head.nobs)
