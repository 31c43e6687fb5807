"""One model's likelihood at several points at once, each in a lane of the processor's vectors.

A filter spends most of its time waiting for its own last step, so further lanes cost little. Each
point's coefficients are found by itself, and then moved into its lane.
"""

from functools import cached_property

import numpy as np

from longvol.arrays import Floats, Ints, Records
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.passes import Passes
from longvol.inference.likelihood.space import Space
from longvol.inference.optimize.problem import Batch
from longvol.kernels.compiler import loop
from longvol.kernels.compiler.lanes import WIDTH, widened
from longvol.kernels.compiler.program import Program, Stage, bind, run
from longvol.kernels.products import combine, shifted
from longvol.kernels.records import zeros


class LaneObjective:
    """Fills a batch, with `shift` added to its values. Nothing is set up before it is needed."""

    def __init__(self, single: Likelihood, space: Space, batch: Batch, shift: float) -> None:
        self._single, self._space, self._batch, self._shift = single, space, batch, shift
        self._lane = np.zeros(1, np.int64)
        self._jacobian = np.zeros((len(single.theta), len(space.lower)))

    def find_values(self) -> bool:
        """False if no point has one."""
        return self._value_program()

    def find_gradients(self) -> None:
        """Straight after the values."""
        self._gradient_program()

    def find_terms(self) -> bool:
        """The values, and each point's terms in its row of the batch."""
        return self._term_program()

    @cached_property
    def _passes(self) -> Passes:
        single, own = self._single, self._single.coefficients
        records, shapes = (zeros(len(a), widened(a.dtype)) for a in (own.records, own.shapes))
        return Passes(single.spec, single.days, records, shapes, None)

    @cached_property
    def _coefficients(self) -> list[Stage]:
        """Those of the current lane's point, in the single workspace."""
        single, x = self._single, np.empty(len(self._space.lower))
        load = bind(_take, self._batch.points.T, self._lane, x)
        mapping = self._space.program(x, single.theta, self._jacobian)
        return [load, *mapping, *single.coefficient_program]

    @cached_property
    def _value_program(self) -> Program:
        own, passes = self._single.coefficients, self._passes
        moves = [
            bind(_put, source.view(np.float64), self._lane, _by_lane(target))
            for source, target in ((own.records, passes.records), (own.shapes, passes.shapes))
        ]
        return Program(
            self._for_each(*self._coefficients, *moves),
            *(*passes.residuals, *passes.forward, *passes.scoring),
            bind(shifted, passes.total.view(np.float64), self._shift, self._batch.values),
        )

    @cached_property
    def _gradient_program(self) -> Program:
        single, passes, lane = self._single, self._passes, self._lane
        take = bind(_take, _by_lane(passes.gradients), lane, single.gradients.view(np.float64))
        gradient = np.empty((1, len(self._space.lower)))
        chain_rule = bind(combine, single.slope[None], self._jacobian, gradient)
        keep = bind(_put, gradient[0], lane, self._batch.gradients.T)
        each = *self._coefficients, take, *single.gathering, chain_rule, keep
        return Program(*passes.backward, self._for_each(*each))

    @cached_property
    def _term_program(self) -> Program:
        terms = bind(_transpose, _by_lane(self._passes.terms), self._batch.terms)
        return Program(*self._value_program, terms)

    def _for_each(self, *stages: Stage) -> Stage:
        return bind(_for_each, Program(*stages), self._batch.size, self._lane)


def _by_lane(values: Records) -> Floats:
    """A row for each word."""
    return values.view(np.float64).reshape(-1, WIDTH)


@loop
def _for_each(program: Program, count: Ints, lane: Ints) -> None:
    for i in range(count[0]):
        lane[0] = i
        run(program)


@loop
def _put(words: Floats, lane: Ints, out: Floats) -> None:
    k = lane[0]
    for i in range(len(words)):
        out[i, k] = words[i]


@loop
def _take(words: Floats, lane: Ints, out: Floats) -> None:
    k = lane[0]
    for i in range(len(out)):
        out[i] = words[i, k]


@loop
def _transpose(terms: Floats, out: Floats) -> None:
    for t in range(len(terms)):
        for k in range(WIDTH):
            out[k, t] = terms[t, k]
