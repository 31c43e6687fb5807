"""Residuals about mu, and the start-up value that is taken from them. A row is a regime."""

from longvol.arrays import Bools, Floats, Records
from longvol.kernels.compiler import loop


@loop
def center(
    coefficients: Records, returns: Floats, zero: Bools, counted: int, resid: Floats
) -> None:
    """Subtract mu from a shared or an own row of returns; a zero day has no residual.

    Unless `counted` is zero, the start-up becomes the mean square over that many days.
    """
    for k in range(len(resid)):
        mu, own, total = coefficients[k].mu, returns[min(k, len(returns) - 1)], 0.0
        for t in range(len(own)):
            resid[k, t] = e = 0.0 if zero[t] else own[t] - mu
            total += e * e
        if counted:
            coefficients[k].startup = total / counted


@loop
def startup_back(gradients: Records, counted: int, resid: Floats, resid_bar: Floats) -> None:
    """Add the route through an estimated start-up to the adjoints of the residuals and of mu."""
    for k in range(len(resid)):
        pull, total = gradients[k].startup * 2.0 / counted, 0.0
        for t in range(resid.shape[1]):
            resid_bar[k, t] += pull * resid[k, t]
            total += resid[k, t]
        gradients[k].mu -= pull * total
