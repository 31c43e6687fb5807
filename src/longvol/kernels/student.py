"""Student t variates from uniform ones, in a loop that vectorises."""

import math

from longvol.arrays import Floats
from longvol.kernels.compiler import loop
from longvol.kernels.elementary import exp, log

# sin(pi x) / x as a series in x^2, highest power first; exact to rounding for |x| <= 1/2.
_SINE = tuple(
    (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)


@loop
def student_draws(nu: float, uniforms: Floats, out: Floats) -> None:
    """With unit variance, from two uniforms each, by the polar form of Bailey (1994)."""
    for i in range(len(out)):
        x = -2.0 / nu * log(1.0 - uniforms[2 * i])
        growth = exp(x) - 1.0 if x > 1e-4 else x * (1.0 + x * (0.5 + x * (1 / 6)))
        angle, sine = uniforms[2 * i + 1] - 0.5, 0.0
        for k in range(len(_SINE)):
            sine = sine * (angle * angle) + _SINE[k]
        out[i] = math.sqrt((nu - 2.0) * growth) * angle * sine
