"""New samples from a fitted log-family model, driven by its own residuals."""

from dataclasses import dataclass

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.dynamics.simulate import draw_variants, first_state, run_paths
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.inference.likelihood.likelihood import Likelihood
from longvol.inference.likelihood.sample import Sample
from longvol.models.layout import layout_of
from longvol.models.spec import Spec
from longvol.parts.chain import stationary
from longvol.parts.parameters import Point

# Real returns have a past that the filter does not see, so the new samples get one too.
BURN = 2000


@dataclass(frozen=True)
class Resampler:
    spec: Spec
    theta: Floats
    nobs: int
    shocks: Floats
    """Every regime's residual on every day; under `weights`, of mean 0 and variance 1."""
    weights: Floats
    """In proportion to the probability that the regime produced that day's return."""

    @classmethod
    def fitted(cls, spec: Spec, point: Point, sample: Sample) -> "Resampler":
        """Smoothed weights give the residuals along a drawn regime path, averaged over paths."""
        layout = layout_of(spec)
        theta = layout.pack(point)
        likelihood = Likelihood(layout, sample, grid="fine")
        likelihood.value(theta)
        shocks = (likelihood.resid / np.sqrt(likelihood.variance)).ravel()
        weights = likelihood.smoothed().ravel() if spec.regimes > 1 else np.ones(len(sample))
        weights = weights / weights.sum()
        shocks -= (weights * shocks).sum()
        shocks /= np.sqrt((weights * shocks**2).sum())
        return cls(spec, theta, len(sample), shocks, weights)

    def draw(self, rng: np.random.Generator) -> Sample | None:
        """None if the path explodes."""
        coefficients = Coefficients(layout_of(self.spec)).set(self.theta)
        # News must be centred under the distribution that is drawn from, or long memory drifts.
        sizes = np.minimum(np.abs(self.shocks), self.spec.news_limit)
        coefficients.records["center"] = (self.weights * sizes).sum()
        shape, transition = (1, BURN + self.nobs), coefficients.transition
        regimes = draw_variants(stationary(transition), transition, rng, shape)
        shocks = rng.choice(self.shocks, shape, p=self.weights)
        carry = first_state(coefficients, coefficients.records["omega"])
        no_offset = np.zeros((self.spec.regimes, shape[1]))
        try:
            paths = run_paths(coefficients, carry, no_offset, no_offset, regimes, shocks)
        except InputError:
            return None
        return Sample(paths.returns[0, BURN:])
