"""A blend as two level recursions, and the stability condition that its paper gives."""

import numpy as np

from longvol.arrays import Records
from longvol.families.interface import Process
from longvol.families.level.stability import BackwardChain, Parts, spectral_radius
from longvol.stats.memory import fractional_weights

# Only a phi within 0.00002 of 1 has negative terms for longer.
_LONGEST_DIP = 100_000


def parts(records: Records) -> Parts:
    """Over a symmetric shock, the weight averages to its value at zero."""
    short = records.copy()
    short["omega"], short["nodes"] = records["a0"], 0
    short["beta"][:, 0], short["alpha"][:, 0] = records["a1"], records["a2"]
    return [(1 - records["share"], short), (records["share"], records)]


def published_radius(process: Process) -> float:
    """The spectral radius of Q in Theorem 3.1 of Mohammadi Basatini and Rezakhah (2019).

    One regime takes the form of their Remark 2, which has absolute values where the theorem's
    matrix has none. The lag operator in the sums is read as one.
    """
    m, backward = len(process.records), BackwardChain(process.transition)
    long = process.records
    a1, a2, b1 = long["a1"], long["a2"], long["beta"][:, 0]
    c = long["alpha"][:, 0] + long["d"]
    f = np.array([backward.fractional_lags(record)[j] for j, record in enumerate(long)])
    f -= long["d"][:, None] * backward.matrix
    delta = c - a2
    if m == 1:
        delta, f = np.abs(delta) + a2, f + 2 * _dip(long)
    delta, a1, a2, b1, c = (x[:, None] * process.transition.T for x in (delta, a1, a2, b1, c))
    zero = np.zeros((m, m))
    blocks = [[delta, a1, b1, f], [a2, a1, zero, zero], [c, zero, b1, f], [np.eye(m), *[zero] * 3]]
    return spectral_radius(np.block(blocks))


def _dip(long: Records) -> float:
    """The size of the negative terms among pi_(k+1) - phi pi_k, which all come first."""
    d, phi, cut = float(long["d"][0]), float(long["phi"][0]), int(long["truncation"][0])
    count = cut or min(int((phi + d) / (1 - phi)) + 2, _LONGEST_DIP)
    weights = fractional_weights(d, count)
    weights = np.append(weights, 0.0) if cut else weights
    return float(np.maximum(phi * weights[:-1] - weights[1:], 0).sum())
