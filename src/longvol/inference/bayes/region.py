"""The samplers' coordinates, in which the priors' ranges and the linear conditions always hold.

Each parameter lies in the interval that those placed before it leave open, and a standard normal
coordinate makes it uniform there.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from longvol.arrays import Bools, Floats
from longvol.errors import InputError
from longvol.inference.bayes.intervals import locate, place, place_back
from longvol.inference.bayes.priors import Prior, level_powers
from longvol.models.layout import Layout
from longvol.parts.parameters import Condition

# Placed last, these can always take up the condition on the first ARCH(infinity) weight.
_LATE = {"beta": 1, "phi": 2}
_NO_PAIR = (-1, -1)


class Inequality(NamedTuple):
    """constant + weights . values, plus the product of the pair if any, is not negative."""

    text: str
    weights: Floats
    constant: float
    pair: tuple[int, int] = _NO_PAIR

    @property
    def members(self) -> Bools:
        return (self.weights != 0) | np.isin(np.arange(len(self.weights)), self.pair)

    def margins(self, values: Floats) -> Floats:
        """For values with a row per parameter."""
        extra = 0.0 if self.pair == _NO_PAIR else values[self.pair[0]] * values[self.pair[1]]
        return self.weights @ values + self.constant + extra


class Region:
    """`values` are all the parameters as the priors see them; only free ones have a coordinate."""

    def __init__(self, layout: Layout, priors: dict[int, Prior]) -> None:
        def turn(i: int) -> tuple[bool, int]:
            # Shared ones come first, so that a regime's coordinate moves no other regime.
            parameter = layout.parameters[i]
            return parameter.variant is not None, _LATE.get(parameter.role, 0)

        self.order = np.array(sorted(priors, key=turn), np.intp)
        self.held = np.zeros(len(layout.names))
        self.held[list(layout.fixed)] = list(layout.fixed.values())
        lower, upper = self.held.copy(), self.held.copy()
        for i, prior in priors.items():
            lower[i], upper[i] = prior.lower, prior.upper
        self.conditions = _conditions(layout, self.held)
        owned = _assign(self.conditions, self.order.tolist(), lower, upper)
        self._bounds = (
            self.order,
            lower,
            upper,
            np.array([owner for owner, _ in owned], np.intp),
            np.array([each.constant for _, each in owned], float),
            np.array([each.weights for _, each in owned]).reshape(-1, len(lower)),
            np.array([each.pair for _, each in owned], np.intp).reshape(-1, 2),
        )

    def values(self, x: Floats) -> tuple[Floats, float]:
        """With the log Jacobian, which is minus infinity where x has no values."""
        values = self.held.copy()
        return values, place(self._bounds, x, values)

    def gradient(self, x: Floats, values: Floats, values_bar: Floats) -> Floats:
        """By x, the log Jacobian's included. It overwrites `values_bar`."""
        x_bar = np.empty(len(self.order))
        place_back(self._bounds, x, values, values_bar, x_bar)
        return x_bar

    def coordinates(self, values: Floats, margin: float) -> Floats:
        """The inverse of `values`, kept a share `margin` of each interval away from its ends."""
        shares = np.empty(len(self.order))
        locate(self._bounds, values.copy(), margin, shares)
        return np.asarray(special.ndtri(shares))


def _conditions(layout: Layout, held: Floats) -> list[Inequality]:
    """Those that are linear in a free parameter, with the fixed ones put into the constants."""
    spec, rescaled = layout.spec, level_powers(layout).any(axis=1)
    rules = zip(layout.rule_texts, layout.rule_matrix, layout.rule_constants, strict=True)
    found = [Inequality(*rule) for rule in rules if not rule[1][rescaled].any()]
    for curved, regime in product(spec.variance.conditions(), range(spec.regimes)):
        found.append(_nearest(layout, held, curved, regime))
    free = np.isin(np.arange(len(held)), layout.free)
    return [
        Inequality(text, weights * free, constant + float(weights @ held), pair)
        for text, weights, constant, pair in found
        if weights[free].any()
    ]


def _nearest(layout: Layout, held: Floats, curved: Condition, regime: int) -> Inequality:
    """The curved condition that binds most often; it is linear while its first factor is held."""
    weights, _ = layout.affine(curved.nearest.slots, regime)
    (first, constant), (second, _) = (layout.affine((slot,), regime) for slot in curved.product)
    if not first[layout.free].any():
        return Inequality(curved.nearest.text, weights + (first @ held + constant) * second, 0.0)
    return Inequality(
        curved.nearest.text, weights, 0.0, (int(first.argmax()), int(second.argmax()))
    )


def _assign(
    conditions: list[Inequality], order: list[int], lower: Floats, upper: Floats
) -> list[tuple[int, Inequality]]:
    """Give each condition to the last parameter in it.

    Fourier-Motzkin elimination adds what earlier parameters must meet to leave later ones room.
    """
    owned, waiting = [], list(conditions)
    for k in reversed(order):
        # A product is not linear in its own factors; the likelihood's own check then holds it.
        waiting = [each for each in waiting if k not in each.pair]
        own = [each for each in waiting if each.weights[k]]
        waiting = [each for each in waiting if not each.weights[k]]
        owned += [(k, each) for each in own]
        unit = (np.arange(len(lower)) == k).astype(float)
        linear = [each for each in own if each.pair == _NO_PAIR]
        floors = [Inequality("", unit, -lower[k]), *(c for c in linear if c.weights[k] > 0)]
        ceilings = [Inequality("", -unit, upper[k]), *(c for c in linear if c.weights[k] < 0)]
        for floor, ceiling in product(floors, ceilings):
            a, b = 1 / floor.weights[k], -1 / ceiling.weights[k]
            weights = (a * floor.weights + b * ceiling.weights) * (1 - unit)
            room = Inequality(
                floor.text or ceiling.text, weights, a * floor.constant + b * ceiling.constant
            )
            ends = np.array([weights * lower, weights * upper])
            if room.constant + ends.max(axis=0).sum() <= 0:
                raise InputError(
                    f"The priors and fixed values leave no room for the condition that "
                    f"{room.text}. Widen them."
                )
            if room.constant + ends.min(axis=0).sum() < 0:
                waiting.append(room)
    return owned
