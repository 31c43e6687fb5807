"""What the optimiser asks of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from longvol.arrays import Bools, Floats, Ints
from longvol.inference.optimize.quadratic import Scratch, scratch_for
from longvol.kernels.compiler.calls import packed
from longvol.kernels.compiler.program import Program, bind


class Trial(NamedTuple):
    """A point, and where a problem's programs leave what they find at it."""

    x: Floats
    value: Floats
    gradient: Floats
    margins: Floats
    normals: Floats
    information: Floats

    @classmethod
    def empty(cls, size: int, conditions: int) -> "Trial":
        shapes: tuple[Any, ...] = size, 1, size, conditions, (conditions, size), (size, size)
        return cls(*map(np.zeros, shapes))


class Batch(NamedTuple):
    """Several points, a row for each, and what is found at the first `size[0]` of them."""

    size: Ints
    points: Floats
    values: Floats  # NaN where there is none.
    gradients: Floats
    terms: Floats

    @classmethod
    def empty(cls, width: int, coordinates: int, nobs: int) -> "Batch":
        points, gradients = np.zeros((2, width, coordinates))
        terms = np.empty((width, nobs))
        return cls(np.zeros(1, np.int64), points, np.zeros(width), gradients, terms)


class Programs(NamedTuple):
    """Each reads the trial's x or the batch's points, and fills the field of its own name."""

    value: Program  # Fails where there is none.
    gradient: Program  # Straight after `value`.
    margins: Program
    normals: Program  # The margins' derivatives, a row for each.
    information: Program  # A positive definite stand-in for minus the Hessian.
    values: Program = Program()  # Only a problem whose batch has room for two points needs these.
    gradients: Program = Program()


class Compiled(NamedTuple):
    """A problem as compiled code takes it."""

    trial: Trial
    batch: Batch
    find: Programs
    lower: Floats
    upper: Floats
    moves_cusps: Bools
    nobs: int
    scratch: Scratch


class Problem(ABC):
    """Maximise a sum of `nobs` terms, within the bounds and where no margin is negative."""

    trial: Trial
    lower: Floats
    upper: Floats
    nobs: int
    moves_cusps: Bools  # The coordinates along which the slope can be infinite.

    @abstractmethod
    def make_programs(self) -> Programs: ...

    @cached_property
    def programs(self) -> Programs:
        return self.make_programs()

    @cached_property
    def batch(self) -> Batch:
        return Batch.empty(1, len(self.lower), 0)

    @cached_property
    def compiled(self) -> Compiled:
        region = self.lower, self.upper, self.moves_cusps, self.nobs
        room = scratch_for(*self.trial.normals.shape)
        return packed(Compiled(self.trial, self.batch, self.programs, *region, room))

    def value(self, x: Floats) -> float:
        self.trial.x[:] = x
        return self.trial.value.item() if self.programs.value() else -np.inf

    def gradient(self) -> Floats:
        """Call it once, straight after a finite `value`."""
        self.programs.gradient()
        return self.trial.gradient.copy()

    def margins(self, x: Floats) -> Floats:
        return self._at(x, self.programs.margins, self.trial.margins)

    def normals(self, x: Floats) -> Floats:
        return self._at(x, self.programs.normals, self.trial.normals)

    def rough_information(self, x: Floats) -> Floats:
        return self._at(x, self.programs.information, self.trial.information)

    def _at(self, x: Floats, program: Program, result: Floats) -> Floats:
        self.trial.x[:] = x
        program()
        return result.copy()


def in_python(function: Callable[[Floats], Floats | float], x: Floats, out: Floats) -> Program:
    """A program that puts function(x) into `out`. It fails on a value of minus infinity."""

    @np.errstate(all="ignore")  # A wild trial point is rejected by its value.
    def fill() -> bool:
        out[...] = found = function(x.copy())
        return not isinstance(found, float) or found > -np.inf

    return Program(bind(fill))
