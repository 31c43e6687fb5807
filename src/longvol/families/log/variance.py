"""The log family: its equations, parameters, nested models and starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from longvol.arrays import Floats
from longvol.families.interface import Kernels, LongRun, Nested, Process, Setting, Values, Variance
from longvol.families.level.variance import CONSTANT, SLOW_ROOT
from longvol.families.linear import with_news
from longvol.families.log import recursion, stability
from longvol.families.shapes import SHORT_SHAPES, random_amplitude, random_memory, short_shape
from longvol.kernels.filters import filter_loop
from longvol.kernels.records import Horizon
from longvol.parts.parameters import (
    LOCATIONS,
    SIGMA_X,
    Parameter,
    Point,
    Rule,
    Slot,
    average,
    into,
    lagged,
    stable_betas,
    stable_lags,
)

# (phi, d, beta): the usual optimum; roots that nearly cancel each other, at two speeds; a phi that
# nearly cancels d, as in intraday returns; and two rarer shapes.
_LONG_SHAPES = (
    (0.0, 0.55, 0.5),
    (0.999, 0.7, 0.995),
    (0.9, 0.4, 0.97),
    (0.97, 0.85, 0.75),
    (0.4, 0.3, 0.85),
    (-0.6, 0.6, -0.4),
)
_OPTIONS = ("regimes", "intercept", "variance_x", "ma", "in_mean", "news_limit", "stationary")
_TRAITS = (
    "one intercept",
    "plain",
    "centred news",
    "asymmetric",
    "runs away",
    "lanes",
    "slow step",
)


@dataclass(frozen=True)
class Log(Variance):
    """Recursions in the log variance, driven by the standardised residual z_t.

        ln h_t = omega_t + (1 - phi L) / [(1 - beta L) D(L)] g_(t-1)
        g_t = theta z_t + gamma (|z_t| - E|z|)
        D(L) = 1 - tau + tau (1 - L)^d

    EGARCH (Nelson 1991) has D = 1 and phi = 0, FIEGARCH (Bollerslev and Mikkelsen 1996) tau = 1,
    and HYEGARCH (Shi and Yang 2018) 0 <= tau <= 1. Both |phi| and |beta| are below 1. Before the
    sample g is zero, so ln h starts at omega. `news_limit` clips z where it enters g.
    """

    memory: Literal["short", "fractional", "hyperbolic"] = "short"

    family = "log"
    runaway_loads: ClassVar[tuple[str, ...]] = ("theta", "gamma")
    kernels = Kernels(
        recursion.COEFFICIENTS,
        recursion.STATE,
        recursion.SCALE + 1,
        filter_loop(recursion.STEPS, recursion.keep, interleaved=True),
        recursion.backward_loop(measured=False),
        recursion.STEPS,
    )

    @cached_property
    def traits(self) -> frozenset[str]:  # type: ignore[override]
        own = ("p", "q") if self.memory == "short" else ("long memory", "truncation", "rugged")
        return frozenset((*_OPTIONS, *_TRAITS, *own, *(["invertible"] if self.p else [])))

    @property
    def state_dependent(self) -> frozenset[str]:  # type: ignore[override]
        first_order = max(self.p, self.q) <= 1
        return frozenset({"omega", "theta", "gamma", "phi", "beta"} if first_order else {"omega"})

    @property
    def breadth(self) -> int:  # type: ignore[override]
        return 1 if self.memory == "short" else 4

    def why_not(self, option: str) -> str:
        if option == "presample":
            return f"{self.name} starts at ln h = omega"
        if option == "invertible":
            return "with p=0 there is no gamma to hold above |theta|"
        return super().why_not(option)

    def parameters(self) -> list[Parameter]:
        found = [
            Parameter("omega", into("omega"), scaling="log level"),
            Parameter("theta", into("theta")),
            *(Parameter(lagged("gamma", lag), into("alpha", lag)) for lag in range(self.p)),
        ]
        if self.memory != "short":
            found.append(Parameter("phi", into("phi"), -1, 1, "()"))
        found += stable_lags("beta", "beta", self.q)
        if self.memory != "short":
            found.append(Parameter("d", into("d"), 0, 1, "[)"))
        if self.memory == "hyperbolic":
            found.append(Parameter("tau", into("tau"), 0, 1, neutral=1))
        return found

    def constants(self) -> dict[Slot, float]:
        return super().constants() | {Slot("tau"): float(self.memory == "fractional")}

    def rules(self) -> list[Rule]:
        return stable_betas(self.q)

    def invertibility(self) -> list[Rule]:
        """A variance that is too low then enlarges the news, whatever its sign, and recovers."""
        gammas = [Slot("alpha", lag) for lag in range(self.p)]
        return [
            Rule("gamma >= |theta|", (*gammas[:lags], Slot("theta", weight=sign)))
            for lags in range(1, self.p + 1)
            for sign in (1, -1)
        ]

    def nested(self, regimes: int, switching: frozenset[str]) -> Nested:
        if self.memory != "short":
            return [(EGARCH if self.memory == "fractional" else FIEGARCH, switching)]
        constant = regimes > 1 and self == EGARCH and switching <= LOCATIONS
        return [(CONSTANT, switching)] if constant else []

    def embed(self, point: Point, small: Variance) -> Point:
        return point | {"omega": np.log(point["omega"])} if small == CONSTANT else point

    def usual_start(self, setting: Setting) -> Values:
        return self._start(setting, SHORT_SHAPES[0] if self.memory == "short" else _LONG_SHAPES[0])

    def other_start(self, setting: Setting, attempt: int, rng: np.random.Generator) -> Values:
        if self.memory == "short":
            return self._start(setting, short_shape(attempt, rng))
        if attempt < len(_LONG_SHAPES):
            values = self._start(setting, _LONG_SHAPES[attempt])
        else:
            d, beta = random_memory(rng)
            phi = max(1 - (1 - beta) * math.exp(rng.uniform(-0.7, 1.6)), -0.9)
            values = self._start(setting, (phi, 0.85 * d, beta))
        if self.memory == "hyperbolic":
            values["tau"] = random_amplitude(attempt, rng)
            if attempt % 3 == 2:  # A smaller amplitude makes room for a larger d.
                values["d"] = 0.95
        return values

    def _start(self, setting: Setting, shape: tuple[float, ...]) -> Values:
        if self.memory == "short":
            alpha, beta = shape[0] if self.p else 0.0, shape[1] if self.q else 0.0
            values = {"beta": alpha + beta, "gamma": 0.08 + shape[0]}
        else:
            values = dict(zip(("phi", "d", "beta"), shape, strict=True), tau=1.0, gamma=0.15)
        # While |theta| is below gamma the filter does not run away.
        safe = 0.7 * values["gamma"] if self.p else 0.0
        theta = min(max(average(setting.base.get("theta", 0.0)), -safe), safe)
        return values | {"theta": theta, "omega": 2 * math.log(setting.scale)}

    def vary_one_regime(
        self, names: list[str], rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        names = [name for name in names if name != "omega"]
        if rng.random() < 0.5:
            return names, {"beta": rng.uniform(-0.9, 0.9), "theta": rng.normal(0, 0.2)}
        return names, {}

    def remarks(self, point: Point, free: Values) -> Iterator[str]:
        if self.memory == "short":
            return
        d, tau, phi = point["d"].max(), point.get("tau", np.ones(1)), point["phi"]
        if d >= 0.5:
            verdict = "the log variance is not stationary"
            if tau.min() < 1:
                verdict = "only tau < 1 keeps the log variance stationary"
            yield f"d = {d:.3f} is 0.5 or more: {verdict}."
        if d > 0 and (1 - phi < np.minimum(1 - SLOW_ROOT, 0.2 * (1 - point["beta"]))).any():
            yield (
                f"phi = {phi.max():.3f} nearly cancels one whole order of integration, so d is no "
                "evidence of long memory here. fixed={'phi': 0} rules that out."
            )
        if 0 < tau.max() < 0.9:
            yield "With tau well below 1 the memory is short, and d is weakly identified."

    def radius(self, process: Process) -> tuple[float, bool]:
        return stability.radius(process)

    def stability_margin(self, process: Process) -> float:
        records = process.records
        memory = np.maximum(0.5 - records["d"], 1 - records["tau"] + records["truncation"])
        return min(super().stability_margin(process), float(memory.min()))

    def long_run(self, process: Process, offset: Floats, radius: float, stable: bool) -> LongRun:
        return stability.long_run(process, offset, radius, stable)

    def forecasts_exactly(self, process: Process, one_mean: bool, resampled: bool) -> bool:
        return not resampled

    def expected_variances(self, process: Process, horizon: Horizon) -> Floats:
        """Future g are independent, so each multiplies the variance by the mean of exp(psi g)."""
        records = process.held(horizon.variants[0]).records
        c, undisturbed = records[0], super().expected_variances(process, horizon)
        sign, size, surprise = stability.impulse_responses(records, undisturbed.shape[-1])
        z, mass = process.distributions[0].clipped(c["news_limit"])
        exponents = np.outer(sign, z) + np.outer(size, np.abs(z) - c["center"])
        exponents += (surprise[:, None] * c["sigma_x"]) ** 2 / 2
        return with_news(undisturbed, exponents, mass, c["zero_share"])


@dataclass(frozen=True)
class Realized(Log):
    """The log family, whose news also holds the residual v_t of a measure x_t of the variance.

        ln x_t = xi + ln h_t + xi_sign z_t + xi_size (|z_t| - E|z|) + v_t,  v_t ~ N(0, sigma_x^2)
        g_t = theta z_t + gamma (|z_t| - E|z|) + eta v_t

    That follows the Realized EGARCH of Hansen and Huang (2016). z is clipped at 10 in both lines.
    On a day without a measure v_t is zero. Since v_t holds -ln h_t, eta pulls a stray filter back.
    """

    runaway_loads = ("theta", "gamma", "eta")
    kernels = Log.kernels._replace(
        forward=filter_loop(recursion.REALIZED_STEPS, recursion.keep, interleaved=True),
        backward=recursion.backward_loop(measured=True),
        steps=recursion.REALIZED_STEPS,
    )

    @cached_property
    def traits(self) -> frozenset[str]:  # type: ignore[override]
        return super().traits | {"measure", "measure density", "clipped"}

    def parameters(self) -> list[Parameter]:
        return [
            *super().parameters(),
            Parameter("eta", into("eta")),
            Parameter("xi", into("xi"), scaling="log ratio"),
            Parameter("xi_sign", into("xi_sign")),
            Parameter("xi_size", into("xi_size")),
            SIGMA_X,
        ]

    def nested(self, regimes: int, switching: frozenset[str]) -> Nested:
        simpler = {"fractional": R_EGARCH, "hyperbolic": R_FIEGARCH}
        return [(simpler[self.memory], switching)] if self.memory in simpler else []

    def _start(self, setting: Setting, shape: tuple[float, ...]) -> Values:
        # Between a daily range and a realised variance. The mean of ln h lies below ln of its mean.
        xi = math.log(setting.measure_scale / setting.scale**2) + 0.3
        measure = {"xi": xi, "xi_sign": 0.0, "xi_size": 0.6, "sigma_x": 0.6}
        unknown = {name: value for name, value in measure.items() if name not in setting.base}
        return super()._start(setting, shape) | unknown | {"eta": 0.2}


VARIANCES = (
    EGARCH := Log("EGARCH"),
    FIEGARCH := Log("FIEGARCH", memory="fractional"),
    Log("HYEGARCH", memory="hyperbolic"),
    R_EGARCH := Realized("R-EGARCH"),
    R_FIEGARCH := Realized("R-FIEGARCH", memory="fractional"),
    Realized("R-HYEGARCH", memory="hyperbolic"),
)
