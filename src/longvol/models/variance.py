"""Variance parts: each is a row of traits, from which its parameters and conditions follow."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from longvol.checks import one_of, whole_number
from longvol.errors import InputError
from longvol.kernels.records import MAX_LAGS
from longvol.parts.parameters import Parameter, Rule, Slot, into, lagged


class Traits(NamedTuple):
    family: Literal["level", "log", "blend"]
    memory: Literal["short", "fractional", "hyperbolic"] = "short"
    news: Literal["plain", "threshold", "absolute", "power"] = "plain"
    simpler: tuple[str, ...] = ()
    """The parts whose fits start this one's search."""


TRAITS = {
    "CONSTANT": Traits("level"),
    "ARCH": Traits("level"),
    "GARCH": Traits("level"),
    "IGARCH": Traits("level"),
    "EWMA": Traits("level"),
    "GJR-GARCH": Traits("level", "short", "threshold", ("GARCH",)),
    "TARCH": Traits("level", "short", "absolute"),
    "APARCH": Traits("level", "short", "power", ("GJR-GARCH", "TARCH")),
    "FIGARCH": Traits("level", "fractional", "plain", ("GARCH",)),
    "HYGARCH": Traits("level", "hyperbolic", "plain", ("FIGARCH",)),
    "FIAPARCH": Traits("level", "fractional", "power", ("FIGARCH", "APARCH")),
    "HYAPARCH": Traits("level", "hyperbolic", "power", ("FIAPARCH", "HYGARCH")),
    "EGARCH": Traits("log"),
    "FIEGARCH": Traits("log", "fractional", "plain", ("EGARCH",)),
    "HYEGARCH": Traits("log", "hyperbolic", "plain", ("FIEGARCH",)),
    "ST-GARCH": Traits("blend", "short", "plain", ("GARCH",)),
    "ST-HYGARCH": Traits("blend", "fractional", "plain", ("GARCH",)),
    "MIX-HYGARCH": Traits("blend", "fractional", "plain", ("GARCH", "FIGARCH")),
}
_INTEGRATED = ("IGARCH", "EWMA")
_OMEGA = Parameter("omega", into("omega"), lower=0, scaling="level")


@dataclass(frozen=True)
class Variance:
    """A variance part, by name. p and q count the lags of shocks and of the variance."""

    name: str
    p: int = 1
    q: int = 1

    def __repr__(self) -> str:
        usual = self == variance_part(self.name)
        return repr(self.name) if usual else f"{self.name}(p={self.p}, q={self.q})"

    @property
    def traits(self) -> Traits:
        return TRAITS[self.name]

    @property
    def family(self) -> str:
        return self.traits.family

    @property
    def long_memory(self) -> bool:
        return self.traits.memory != "short"

    @property
    def has_orders(self) -> bool:
        return not (self.long_memory or self.family == "blend" or self.name in ("CONSTANT", "EWMA"))

    def parameters(self) -> list[Parameter]:
        if self.family == "log":
            return self._log_parameters()
        return self._blend_parameters() if self.family == "blend" else self._level_parameters()

    def constants(self) -> dict[Slot, float]:
        """Coefficients that no parameter sets, or that parameters are added to."""
        values = {}
        for part in range(2 if self.family == "blend" else 1):
            values[Slot("tau", part=part)] = float(self.traits.memory == "fractional")
            values[Slot("delta", part=part)] = {"absolute": 1, "power": 0}.get(self.traits.news, 2)
            values[Slot("up", part=part)] = values[Slot("down", part=part)] = 1.0
            # One part of a blend may die away; this keeps it above zero, which means failure.
            values[Slot("omega", part=part)] = 1e-200 * (self.family == "blend")
        values[Slot("beta")] = float(self.name in _INTEGRATED)
        values[Slot("share")] = 0.5 * self.name.startswith("ST-")
        return values

    def rules(self) -> list[Rule]:
        rules = []
        if self.traits.news == "threshold":
            rules.append(Rule("alpha + gamma >= 0", (Slot("alpha"), Slot("threshold"))))
        if self.name == "IGARCH" and self.p + self.q > 2:
            rules.append(Rule("the alphas and later betas sum to at most 1", into("beta")))
        elif self.q > 1:
            betas = tuple(Slot("beta", lag, weight=-1) for lag in range(self.q))
            rules.append(Rule("the betas sum to less than 1", betas, 1 - 1e-6))
        if self.family == "blend" and self.long_memory:
            rules.append(Rule("b2 <= b1", (Slot("beta", 0, 1), Slot("phi", 0, 1, -1))))
            rules.append(Rule("b1 <= d", (Slot("d", 0, 1), Slot("beta", 0, 1, -1))))
        return rules

    def _level_parameters(self) -> list[Parameter]:
        if self.p == self.q == 0 and self.traits.news == "plain":
            return [replace(_OMEGA, ends="(]", search=(1e-10, 1e6), transform="log")]
        found = [] if self.name == "EWMA" else [_OMEGA]
        tilt = Parameter("gamma", into("tilt"), -1, 1, "()")
        asymmetry = {
            "plain": [],
            "threshold": [Parameter("gamma", into("threshold"))],
            "absolute": [tilt],
            "power": [tilt],
        }[self.traits.news]
        if self.long_memory:
            # phi reaches past 1 so that d = 0 is any GARCH; the weights' signs hold it otherwise.
            found += [
                Parameter("phi", _phi_slots(0), -1, 2, "()"),
                Parameter("d", into("d"), 0, 1),
                Parameter("beta", _beta_slots(0), -1, 1, "()"),
                *asymmetry,
            ]
        elif self.name in _INTEGRATED:
            rest = Slot("beta", weight=-1)
            lags = [("alpha", lag) for lag in range(self.p)]
            lags += [("beta", lag) for lag in range(1, self.q)]
            ends = "[)" if self.name == "EWMA" else "[]"
            found += [Parameter(lagged(*lag), (Slot(*lag), rest), 0, 1, ends) for lag in lags]
        else:
            found += [Parameter(lagged("alpha", i), into("alpha", i), 0) for i in range(self.p)]
            found += asymmetry
            found += [
                Parameter(lagged("beta", i), into("beta", i), 0, 1, "[)") for i in range(self.q)
            ]
        if self.traits.news == "power":
            found.append(
                Parameter("delta", into("delta"), 0, ends="(]", neutral=2, search=(0.2, 5))
            )
        if self.traits.memory == "hyperbolic":
            found.append(Parameter("tau", into("tau"), 0, neutral=1, search=(0, 20)))
        return found

    def _log_parameters(self) -> list[Parameter]:
        found = [
            Parameter("omega", into("omega"), scaling="log level"),
            Parameter("theta", into("theta")),
            *(Parameter(lagged("gamma", lag), into("alpha", lag)) for lag in range(self.p)),
        ]
        if self.long_memory:
            found.append(Parameter("phi", into("phi"), -1, 1, "()"))
        for lag in range(self.q):
            reach = math.comb(self.q, lag + 1)  # the largest that stable roots allow
            found.append(Parameter(lagged("beta", lag), into("beta", lag), -reach, reach, "()"))
        if self.long_memory:
            found.append(Parameter("d", into("d"), 0, 1, "[)"))
        if self.traits.memory == "hyperbolic":
            found.append(Parameter("tau", into("tau"), 0, 1, neutral=1))
        return found

    def _blend_parameters(self) -> list[Parameter]:
        found = _garch_part("a", 0)
        if self.long_memory:
            found += [
                replace(_OMEGA, base="b0", slots=into("omega", 0, 1)),
                Parameter("b1", _beta_slots(1), 0, 1, "[)"),
                Parameter("b2", _phi_slots(1), 0, 1, "[)"),
                Parameter("d", into("d", 0, 1), 0, 1, "[)"),
            ]
        else:
            found += _garch_part("b", 1)
        if self.name == "MIX-HYGARCH":
            return [*found, Parameter("w", into("share"), 0, 1)]
        steepness = Parameter(
            "gamma",
            into("steepness"),
            0,
            ends="(]",
            neutral=1,
            search=(1e-3, 1e3),
            transform="log",
            scaling="per return",
        )
        return [*found, steepness]


def variance_part(name: str, p: int | None = None, q: int | None = None) -> Variance:
    """The named part, with its orders checked."""
    name = one_of(name, "The variance", TRAITS)
    usual = {"CONSTANT": Variance(name, 0, 0), "ARCH": Variance(name, 1, 0)}.get(
        name, Variance(name)
    )
    p = usual.p if p is None else whole_number(p, "p", 0, MAX_LAGS)
    q = usual.q if q is None else whole_number(q, "q", 0, MAX_LAGS)
    part = Variance(name, p, q)
    if part != usual and not part.has_orders:
        hint = " For its (1,d,0) and (0,d,0) forms, hold phi or beta with fixed={'phi': 0}."
        raise InputError(
            f"{name} takes no other orders than p={usual.p}, q={usual.q}."
            + (" The fractional filter supplies the longer lags." + hint) * part.long_memory
        )
    if name == "ARCH" and q:
        raise InputError("ARCH has no lags of the variance. Use GARCH with q.")
    if name == "IGARCH" and not (p and q):
        raise InputError("IGARCH needs p and q of at least 1, since they sum to one.")
    deaf = part.family == "level" and part.traits.news != "threshold" and p == 0
    if deaf and (q or part.traits.news != "plain"):
        raise InputError(
            f"With p=0, {name} never sees a shock, so its other parameters cannot be estimated. "
            "Use p=1, or GARCH with p=0 and q=0 for a constant variance."
        )
    return part


def _phi_slots(part: int) -> tuple[Slot, ...]:
    """With long memory the first lag of news has the coefficient phi - beta."""
    return Slot("phi", 0, part), Slot("alpha", 0, part)


def _beta_slots(part: int) -> tuple[Slot, ...]:
    return Slot("beta", 0, part), Slot("alpha", 0, part, -1)


def _garch_part(letter: str, part: int) -> list[Parameter]:
    return [
        replace(_OMEGA, base=f"{letter}0", slots=into("omega", 0, part)),
        Parameter(f"{letter}1", into("beta", 0, part), 0, 1, "[)"),
        Parameter(f"{letter}2", into("alpha", 0, part), 0),
    ]
