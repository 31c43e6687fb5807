"""A distribution fitted to the tails of some shocks, for VaR and ES.

In the full likelihood the many small shocks decide the shape, and the 1% quantile comes out too
near zero. In this censored likelihood they count only by their number.
"""

import math
from functools import cached_property

import numpy as np

from longvol.arrays import Floats
from longvol.inference.estimate.estimate import Estimate, estimate_from
from longvol.inference.likelihood.objective import Objective
from longvol.inference.likelihood.sample import Sample
from longvol.inference.optimize.problem import Programs
from longvol.inference.search.multistart import optima_from
from longvol.kernels.compiler.program import Program, bind
from longvol.models.layout import Layout, layout_of
from longvol.models.spec import Spec
from longvol.parts.distributions import Distribution

# Both were chosen in the league: about a tenth of the shocks, from the last six years.
TAIL_FROM, RECENT_DAYS = 1.5, 1500
# Below this, Student t makes up for a variance that is too high by piling up at zero.
_LEAST_NU = 3.0
_STEP = 1e-5


class Censored(Objective):
    """Of a model whose only free parameters are its distribution's."""

    in_lanes = False

    def __init__(self, layout: Layout, shocks: Floats) -> None:
        super().__init__(layout, Sample(shocks))
        self._middle = np.abs(shocks) <= TAIL_FROM
        if Distribution(layout.spec.dist).student:
            self.upper = np.append(1 / _LEAST_NU, self.upper[1:])

    def run_at(self, x: Floats) -> bool:
        return math.isfinite(self.value(x))

    def make_programs(self) -> Programs:
        return super().make_programs()._replace(gradient=Program(bind(self._differences)))

    @cached_property
    def value_program(self) -> Program:
        return Program(*super().value_program, bind(self._censor))

    def _censor(self) -> None:
        terms, (shape,) = self.likelihood.terms, self.likelihood.coefficients.distributions
        below, above = shape.cdf([-TAIL_FROM, TAIL_FROM])
        terms[self._middle] = math.log(above - below)
        self.trial.value[0] = terms.sum()
        self._last = self.trial.x.copy()

    def _differences(self) -> None:
        x, steps = self._last, _STEP * np.eye(len(self._last))
        rises = [self.value(x + step) - self.value(x - step) for step in steps]
        self.value(x)
        self.trial.gradient[:] = np.array(rises) / (2 * _STEP)


def estimate_tails(spec: Spec, shocks: Floats, cov_type: str | None) -> Estimate:
    objective = Censored(layout_of(spec), shocks[-RECENT_DAYS:])
    return estimate_from(objective, optima_from(objective, [{}]), cov_type)
