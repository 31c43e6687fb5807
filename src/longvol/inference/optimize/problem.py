"""What the optimiser asks of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from longvol.arrays import Bools, Floats
from longvol.inference.optimize.quadratic import Scratch, scratch_for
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


class Programs(NamedTuple):
    """Each reads the trial's x, and fills the field of its own name."""

    value: Program  # Fails where there is none.
    gradient: Program  # Straight after `value`.
    margins: Program
    normals: Program  # The margins' derivatives, a row for each.
    information: Program  # A positive definite stand-in for minus the Hessian.


class Compiled(NamedTuple):
    """A problem as compiled code takes it: its trial, its programs' addresses, and its region."""

    x: Floats
    value: Floats
    gradient: Floats
    margins: Floats
    normals: Floats
    information: Floats
    find_value: int
    find_gradient: int
    find_margins: int
    find_normals: int
    find_information: int
    lower: Floats
    upper: Floats
    moves_cusps: Bools
    nobs: int
    direction: Floats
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
    def compiled(self) -> Compiled:
        addresses = (program.address for program in self.programs)
        region = self.lower, self.upper, self.moves_cusps, self.nobs
        room = np.zeros(len(self.lower)), scratch_for(*self.trial.normals.shape)
        return Compiled._make((*self.trial, *addresses, *region, *room))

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
