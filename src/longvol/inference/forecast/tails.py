"""The lower tails of simulated returns."""

import numpy as np

from longvol.arrays import Floats, Ints
from longvol.kernels.compiler import loop


@loop
def gather_below(values: Floats, cuts: Floats, out: Floats, counts: Ints) -> None:
    """Copy each row's values up to its cut, and count them. `out` has infinity after them.

    A row's values are all there only if its count is below the width of `out`.
    """
    for row in range(len(values)):
        own, low, cut = values[row], out[row], cuts[row]
        count, last = np.uintp(0), np.uintp(len(low) - 1)
        for i in range(len(own)):
            # Every value is stored and few are kept, since a branch here would be mispredicted.
            low[min(count, last)] = own[i]
            count += np.uintp(own[i] <= cut)
        for i in range(min(count, last), len(low)):
            low[i] = np.inf
        counts[row] = count
