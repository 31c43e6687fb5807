"""A model's Bayesian estimation."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from longvol.api.fitting import fit_data
from longvol.api.inputs.data import as_data
from longvol.checks import one_of, random_seed, real_number, whole_number
from longvol.cores import cores_for
from longvol.errors import InputError, warn_of_convergence
from longvol.models.spec import Spec

if TYPE_CHECKING:
    from longvol.api.posterior import Posterior
    from longvol.inference.bayes.chains import Sampler

# The default draws, burn and chains of each method.
METHODS = {"nuts": (1000, 500, 4), "griddy-gibbs": (5000, 5000, 2)}
MAX_ITERATIONS = 1_000_000
MAX_CHAINS = 64
MAX_VALUES = 100_000_000


class Sampling:
    __slots__ = ()
    _spec: Spec

    def sample(
        self,
        returns: Any,
        *,
        method: str = "nuts",
        seed: int | None = None,
        draws: int | None = None,
        burn: int | None = None,
        chains: int | None = None,
        priors: Mapping[str, Any] | None = None,
        target_accept: float | None = None,
        jobs: int | None = None,
        progress: bool = True,
        mean_x: Any = None,
        variance_x: Any = None,
        x_lag: int = 0,
    ) -> "Posterior":
        """Draw the parameters from their posterior, with chains that start around the fit.

        A `ConvergenceWarning` says when the draws cannot be trusted.

        Parameters
        ----------
        returns, mean_x, variance_x, x_lag
            As in `fit`.
        method
            "nuts" needs the ``bayes`` extra. "griddy-gibbs" needs none, and is much slower.
            Both draw from the same posterior.
        seed
            The same seed gives the same draws, for any ``jobs``.
        draws, burn, chains
            The iterations that each chain keeps, those before them in which it tunes itself, and
            the number of chains: 1,000, 500 and 4 for NUTS; 5,000, 5,000 and 2 for Griddy Gibbs.
        priors
            Replacements for the uniform defaults, by name: a pair ``(lower, upper)``, or a frozen
            distribution such as ``scipy.stats.beta(20, 1)``. A name without a suffix covers all
            regimes, and "p_ii" all staying probabilities.
        target_accept
            For NUTS: 0.85 by default. Higher values take smaller steps and diverge less.
        jobs
            The most chains that run at once; by default, one for each core.
        progress
            Whether a terminal shows a progress bar.
        """
        from longvol.api.posterior import Posterior
        from longvol.inference.bayes import notes
        from longvol.inference.bayes.chains import run_chains
        from longvol.inference.bayes.laplace import laplace_near
        from longvol.inference.bayes.priors import priors_of
        from longvol.inference.bayes.target import Target
        from longvol.report.progress import progress_bar

        method = one_of(method, "method", METHODS)
        draws, burn, chains = _sizes(METHODS[method], draws, burn, chains)
        seed, jobs, sampler = random_seed(seed), cores_for(jobs), _sampler(method, target_accept)
        fit = fit_data(self._spec, as_data(returns, mean_x, variance_x, x_lag))
        layout, sample, total = fit._layout, fit._tracks[0].data.sample(), chains * (burn + draws)
        if not len(layout.free):
            raise InputError("Every parameter is fixed, so there is nothing to sample. Use fix().")
        if total * len(layout.names) > MAX_VALUES:
            raise InputError(
                f"{total:,} iterations of {len(layout.names)} parameters are more than "
                f"{MAX_VALUES:,} values. Lower draws, burn or chains."
            )
        target = Target(layout, sample, priors_of(layout, sample, priors))
        laplace = laplace_near(target, fit._estimate.theta)
        with progress_bar("Sampling" if progress else None, total) as report:
            sizes = {"chains": chains, "burn": burn, "draws": draws}
            found = run_chains(
                sampler, target, laplace, **sizes, seed=seed, jobs=jobs, report=report
            )
        troubles = tuple(notes.troubles(target, found))
        if troubles:
            warn_of_convergence(" ".join(troubles))
        remarks = tuple(notes.remarks(target, found))
        return Posterior(method, fit, target.priors, found, troubles, remarks)


def _sizes(usual: tuple[int, int, int], draws: Any, burn: Any, chains: Any) -> tuple[int, int, int]:
    return (
        whole_number(usual[0] if draws is None else draws, "draws", 10, MAX_ITERATIONS),
        whole_number(usual[1] if burn is None else burn, "burn", 10, MAX_ITERATIONS),
        whole_number(usual[2] if chains is None else chains, "chains", 1, MAX_CHAINS),
    )


def _sampler(method: str, target_accept: Any) -> "Sampler":
    from longvol.inference.bayes.gibbs import griddy_gibbs
    from longvol.inference.bayes.nuts import TARGET_ACCEPT, nuts, require_nutpie

    if method == "nuts":
        given = TARGET_ACCEPT if target_accept is None else target_accept
        checked = real_number(given, "target_accept", 0.5, 0.999)
        require_nutpie()
        return partial(nuts, target_accept=checked)
    if target_accept is not None:
        raise InputError("target_accept has no effect on Griddy Gibbs. Leave it out.")
    return griddy_gibbs
