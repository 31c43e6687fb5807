"""MF2-GARCH: its equations, parameters and starts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from longvol.arrays import Floats, Records
from longvol.families.interface import (
    NO_FORMULA,
    STABLE_BELOW,
    Kernels,
    LongRun,
    Nested,
    Process,
    Setting,
    Values,
    Variance,
    resting_level,
)
from longvol.families.level.variance import GJR_GARCH, OMEGA
from longvol.families.mf2 import moments, recursion
from longvol.kernels.filters import adjoint_loop, filter_loop
from longvol.kernels.records import Horizon
from longvol.parts.parameters import STRICT, Parameter, Point, Rule, Slot, into

# (alpha + gamma / 2, beta, lambda1, lambda2): an equity index, a slow factor, and a quick one.
_SHAPES = ((0.08, 0.85, 0.1, 0.88), (0.1, 0.7, 0.02, 0.977), (0.07, 0.8, 0.7, 0.15))


@dataclass(frozen=True)
class MultiplicativeFactor(Variance):
    """A short-run s_t times a long-run l_t that follows its errors (Conrad and Engle 2025).

        h_t = s_t l_t,  V_t = e_t^2 / s_t
        s_t = (1 - alpha - gamma/2 - beta) + beta s_(t-1)
              + (alpha + gamma [e_(t-1) < 0]) e_(t-1)^2 / l_(t-1)
        l_t = lambda0 + lambda1 mean(V_(t-1), ..., V_(t-m)) + lambda2 l_(t-1)

    m is `long_window`. No load is negative, and both recursions' persistence is below one. s starts
    at one, and l and the earlier V at the mean squared residual.
    """

    family = "MF2"
    traits = frozenset(
        {"regimes", "ma", "in_mean", "presample", "long_window", "plain", "asymmetric"}
        | {"stationary", "variance_targeting"}
    )
    breadth, window = 3, 63
    persistences = ("beta", "lambda2")
    kernels = Kernels(
        recursion.COEFFICIENTS,
        recursion.STATE,
        recursion.LONG + 1,
        filter_loop(recursion.STEPS, recursion.keep),
        adjoint_loop(recursion.news_back, recursion.variance_back),
        recursion.STEPS,
        recursion.start,
    )

    @property
    def intercept(self) -> Parameter:
        return replace(OMEGA, base="lambda0")

    def why_not(self, option: str) -> str:
        if option in ("intercept", "variance_x"):
            return "MF2-GARCH's long-run factor already moves its level"
        return super().why_not(option)

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("alpha", into("alpha"), 0, 1, "[)"),
            Parameter("gamma", into("gamma"), -1, 2, "()"),
            Parameter("beta", into("beta"), 0, 1, "[)"),
            self.intercept,
            *(Parameter(name, into(name), 0, 1, "[)") for name in ("lambda1", "lambda2")),
        ]

    def rules(self) -> list[Rule]:
        short = Slot("alpha", weight=-1), Slot("gamma", weight=-0.5), Slot("beta", weight=-1)
        long = Slot("lambda1", weight=-1), Slot("lambda2", weight=-1)
        return [
            Rule("alpha + gamma >= 0", (Slot("alpha"), Slot("gamma"))),
            Rule("alpha + gamma / 2 + beta < 1", short, 1 - STRICT),
            Rule("lambda1 + lambda2 < 1", long, 1 - STRICT),
        ]

    def resting_variance(self, records: Records, omega: Floats) -> Floats:
        return resting_level(omega, records["lambda1"] + records["lambda2"])

    def nested(self, regimes: int, switching: frozenset[str]) -> Nested:
        return [(GJR_GARCH, switching)] if regimes == 1 else []

    def embed(self, point: Point, small: Variance) -> Point:
        """With a constant l it is GJR-GARCH, but for the first day's variance."""
        news = point["alpha"] + point["gamma"] / 2
        beta = np.minimum(point["beta"], 0.999 - news)
        return point | {"beta": beta, "lambda0": point["omega"] / (1 - news - beta)}

    def usual_start(self, setting: Setting) -> Values:
        return _start(setting, *_SHAPES[0])

    def other_start(self, setting: Setting, attempt: int, rng: np.random.Generator) -> Values:
        if attempt < len(_SHAPES):
            return _start(setting, *_SHAPES[attempt])
        news, lambda1 = rng.uniform(0.03, 0.2), math.exp(rng.uniform(-5, -0.2))
        beta, lambda2 = (1 - news) * rng.uniform(0.3, 0.99), 1 - lambda1 * rng.uniform(1.02, 1.2)
        return _start(setting, news, beta, lambda1, lambda2)

    def radius(self, process: Process) -> tuple[float, bool]:
        pairs = zip(process.records, process.distributions, strict=True)
        radius = max(moments.long_run(*pair)[0] for pair in pairs)
        return radius, radius < STABLE_BELOW

    def long_run(self, process: Process, offset: Floats, radius: float, stable: bool) -> LongRun:
        if len(process.records) > 1:
            return LongRun(math.nan, [f"Each regime is judged as if it lasted. {NO_FORMULA}"])
        if stable:
            return LongRun(moments.long_run(process.records[0], process.distributions[0])[1], [])
        note = (
            "A large shock raises both factors, so the variance needs thinner tails to be finite."
        )
        return LongRun(math.inf, [note])

    def forecasts_exactly(self, process: Process, one_mean: bool, resampled: bool) -> bool:
        return not resampled

    def expected_variances(self, process: Process, horizon: Horizon) -> Floats:
        return moments.expected_variances(process.records[0], process.distributions[0], horizon)


def _start(setting: Setting, news: float, beta: float, lambda1: float, lambda2: float) -> Values:
    """The news keeps the asymmetry of the earlier point."""
    alpha, gamma = (float(np.mean(setting.base.get(name, 0.05))) for name in ("alpha", "gamma"))
    rises = alpha / (alpha + gamma / 2) if alpha + gamma / 2 > 0 else 1.0
    short = {"alpha": news * rises, "gamma": 2 * news * (1 - rises), "beta": beta}
    lambda0 = setting.scale**2 * (1 - lambda1 - lambda2)
    return short | {"lambda0": lambda0, "lambda1": lambda1, "lambda2": lambda2}


VARIANCES = (MultiplicativeFactor("MF2-GARCH"),)
