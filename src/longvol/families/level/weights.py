"""The ARCH(infinity) weights of a long-memory level model, which must not be negative."""

from longvol.arrays import Floats
from longvol.kernels.compiler import loop
from longvol.parts.parameters import Condition, Rule, Slot

MARGINS = 4
# Only a phi within 0.0004 of 1 turns later, and its weights are by then far too small to matter.
_LONGEST = 5000


@loop
def weight_margins(points: Floats, truncation: int, margins: Floats) -> None:
    """For each row (phi, beta, d, tau): the first weights, then the least of the later ones.

    Once pi_k - phi pi_(k-1) has turned positive no new weight can be negative (Conrad and Haag
    2006), which bounds the lags to look at. Weights are multiplied by their lag to stay in scale.
    """
    for row in range(len(points)):
        phi, beta, d, tau = points[row, 0], points[row, 1], points[row, 2], points[row, 3]
        turn = 2.0 / max(1.0 - phi, 1e-9) + 2.0 / max(1.0 + beta, 1e-9)
        pi, weight = d, phi - beta + tau * d
        margins[row, 0], margins[row, MARGINS - 1] = weight, 1e300
        for k in range(2, int(min(turn + 10.0, _LONGEST))):
            # The one negative term that a cut adds at its end is a feature of the published form.
            if truncation and k > max(truncation, MARGINS):
                break
            following = pi * ((k - 1 - d) / k)
            weight = beta * weight + tau * (following - phi * pi) + 1e-200
            pi = following
            if k < MARGINS:
                margins[row, k - 1] = weight
            elif k * weight < margins[row, MARGINS - 1]:
                margins[row, MARGINS - 1] = k * weight


NON_NEGATIVE_WEIGHTS = Condition(
    "no ARCH(infinity) weight is negative",
    (Slot("phi"), Slot("beta"), Slot("d"), Slot("tau")),
    MARGINS,
    weight_margins,
    # phi - beta + tau d, on whose edge equity indexes often sit.
    Rule("the first ARCH(infinity) weight is not negative", (Slot("alpha"),)),
    (Slot("tau"), Slot("d")),
)
