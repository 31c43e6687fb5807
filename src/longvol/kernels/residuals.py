"""Residuals about mu, and the start-up value that is taken from them. A row is a regime."""

from longvol.arrays import Floats, Records
from longvol.kernels.compiler import loop


@loop
def center(coefficients: Records, returns: Floats, estimate: bool, resid: Floats) -> None:
    """Subtract mu from a shared or an own row of returns. `estimate` sets the start-up too."""
    for k in range(len(resid)):
        mu, own, total = coefficients[k].mu, returns[min(k, len(returns) - 1)], 0.0
        for t in range(len(own)):
            resid[k, t] = e = own[t] - mu
            total += e * e
        if estimate:
            coefficients[k].startup = total / len(own)


@loop
def startup_back(gradients: Records, resid: Floats, resid_bar: Floats) -> None:
    """Add the route through an estimated start-up to the adjoints of the residuals and of mu."""
    for k in range(len(resid)):
        pull, total = gradients[k].startup * 2.0 / resid.shape[1], 0.0
        for t in range(resid.shape[1]):
            resid_bar[k, t] += pull * resid[k, t]
            total += resid[k, t]
        gradients[k].mu -= pull * total
