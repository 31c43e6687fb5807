"""RealGARCH: its equations, parameters, starts, stability and forecasts."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from longvol.arrays import Floats, Record, Records
from longvol.errors import InputError
from longvol.families.interface import (
    STABLE_BELOW,
    Kernels,
    LongRun,
    Process,
    Setting,
    Values,
    Variance,
)
from longvol.families.linear import autoregression_radius, impulse_response, with_news
from longvol.families.realgarch import recursion
from longvol.kernels.filters import adjoint_loop, filter_loop
from longvol.kernels.records import Horizon
from longvol.parts.parameters import SIGMA_X, Parameter, Slot, into, lagged, stable_lags

# The product over lags runs until a shock has faded by a factor of e^20, up to this many.
_MOST_LAGS = 20_000
# Without a limit on z, means are taken as if this were one.
_WIDEST_SHOCK = 100.0


@dataclass(frozen=True)
class RealGarch(Variance):
    """The log-linear Realized GARCH of Hansen, Huang and Shek (2012), with a measure x_t.

        ln h_t = omega_t + sum of beta_i ln h_(t-i) + sum of gamma_j ln x_(t-j)
        ln x_t = xi + phi ln h_t + tau1 z_t + tau2 (z_t^2 - 1) + u_t,  u_t ~ N(0, sigma_x^2)

    There are p gammas and q betas. z is clipped at 10, and on a day without a measure u_t is zero.
    Before the sample, h is the mean squared residual and ln x is its own mean.
    """

    family = "RealGARCH"
    traits = frozenset(
        {"p", "q", "intercept", "variance_x", "ma", "in_mean", "news_limit", "stationary"}
        | {"measure", "measure density", "clipped", "plain", "asymmetric", "one intercept"}
    )
    kernels = Kernels(
        recursion.COEFFICIENTS,
        recursion.STATE,
        recursion.SCALE + 1,
        filter_loop(recursion.STEPS, recursion.keep),
        adjoint_loop(recursion.news_back, recursion.variance_back, after=recursion.start_back),
        recursion.STEPS,
        recursion.start,
    )

    def why_not(self, option: str) -> str:
        reasons = {
            "regimes": "RealGARCH has one regime, but MRS-R-EGARCH has more",
            "presample": "RealGARCH starts from the means of the squared residuals and of ln x",
        }
        return reasons.get(option) or super().why_not(option)

    def with_orders(self, p: int | None, q: int | None) -> Self:
        part = super().with_orders(p, q)
        if not part.p:
            raise InputError("With p=0, RealGARCH never sees the measure. Use p=1.")
        return part

    def parameters(self) -> list[Parameter]:
        omega = Parameter(
            "omega",
            into("omega"),
            scaling="log level",
            on_log_variance=tuple(Slot("beta", lag) for lag in range(self.q)),
            on_log_measure=tuple(Slot("alpha", lag) for lag in range(self.p)),
        )
        return [
            omega,
            *(Parameter(lagged("gamma", lag), into("alpha", lag)) for lag in range(self.p)),
            *stable_lags("beta", "beta", self.q),
            Parameter("xi", into("xi"), scaling="log measure", on_log_variance=into("phi")),
            Parameter("phi", into("phi"), neutral=1),
            Parameter("tau1", into("tau1")),
            Parameter("tau2", into("tau2")),
            SIGMA_X,
        ]

    def resting_variance(self, records: Records, omega: Floats) -> Floats:
        c = records[0]
        level = (omega + c["alpha"].sum() * c["xi"]) / max(1 - _feedback(c).sum(), 1e-3)
        return np.exp(np.clip(level, -100, 100))

    def usual_start(self, setting: Setting) -> Values:
        return self._start(setting, 0.35, 0.97)

    def other_start(self, setting: Setting, attempt: int, rng: np.random.Generator) -> Values:
        if attempt == 0:
            return self.usual_start(setting)
        return self._start(setting, rng.uniform(0.05, 0.6), rng.uniform(0.85, 0.995))

    def _start(self, setting: Setting, gamma: float, persistence: float) -> Values:
        level, measure = 2 * math.log(setting.scale), math.log(setting.measure_scale)
        beta = persistence - gamma if self.q else 0.0
        dynamics = {"omega": (1 - beta) * level - gamma * measure, "gamma": gamma, "beta": beta}
        return dynamics | {"xi": measure - level, "phi": 1, "tau1": 0, "tau2": 0.1, "sigma_x": 0.6}

    def radius(self, process: Process) -> tuple[float, bool]:
        radius = autoregression_radius(_feedback(process.records[0]))
        return radius, radius < STABLE_BELOW

    def persistence(self, process: Process, radius: float) -> float:
        return radius

    def long_run(self, process: Process, offset: Floats, radius: float, stable: bool) -> LongRun:
        note = "The radius is the persistence of the log variance, through the measure."
        c, shape = process.records[0], process.distributions[0]
        if not stable:
            return LongRun(math.inf, [note, "It is not below 1, so that is not stationary."])
        if math.isinf(c["news_limit"]) and shape.name != "normal":
            return LongRun(math.inf, [note, "Without a news limit, exp(z^2) has no mean."])
        level = (c["omega"] + offset[0] + c["alpha"].sum() * c["xi"]) / (1 - _feedback(c).sum())
        exponents, mass = _news(process, min(int(20 / (1 - radius)), _MOST_LAGS))
        with np.errstate(over="ignore"):
            factors = c["zero_share"] + (1 - c["zero_share"]) * np.exp(exponents) @ mass
            return LongRun(float(np.exp(level + np.log(factors).sum())), [note])

    def forecasts_exactly(self, process: Process, one_mean: bool, resampled: bool) -> bool:
        return not resampled

    def expected_variances(self, process: Process, horizon: Horizon) -> Floats:
        undisturbed = super().expected_variances(process, horizon)
        news = _news(process, undisturbed.shape[-1])
        return with_news(undisturbed, *news, process.records["zero_share"][0])


def _feedback(c: Record) -> Floats:
    """The loads of ln h on its own lags, once ln x is written in terms of it."""
    return (c["beta"] + c["phi"] * c["alpha"])[: c["lags"]]


def _news(process: Process, lags: int) -> tuple[Floats, Floats]:
    """What each value of z adds to ln h at each lag, with u averaged out; and their mass."""
    c = process.records[0]
    z, mass = process.distributions[0].clipped(min(c["news_limit"], _WIDEST_SHOCK))
    responses = impulse_response(c["alpha"][: c["lags"]], _feedback(c), lags)[:, None]
    shocks = c["tau1"] * z + c["tau2"] * (z**2 - 1)
    return responses * shocks + (responses * c["sigma_x"]) ** 2 / 2, mass


VARIANCES = (RealGarch("RealGARCH"),)
