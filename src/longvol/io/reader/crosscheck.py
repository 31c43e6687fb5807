"""Hold a column of prices against what else the file says about their moves."""

import numpy as np

from longvol.arrays import Floats

# A column follows the prices if it usually misses their move by less than this share of it.
_USUAL_MISS = 0.25
_ENOUGH_MOVES = 3


def log_moves(prices: Floats) -> Floats:
    """Percent log returns, NaN first. A minus sign is how CRSP marks a mean of bid and ask."""
    return 100 * np.diff(np.log(np.abs(prices)), prepend=np.nan)


def as_log_returns(returns: Floats, moves: Floats) -> Floats | None:
    """Simple or log returns, in fractions or percent, in the units of the moves that they match."""
    forms = [100 * np.log1p(returns), 100 * np.log1p(returns / 100), 100 * returns, returns]
    moved = np.isfinite(moves + returns) & (moves != 0)
    if moved.sum() < _ENOUGH_MOVES:
        return None
    misses = [np.median(np.nan_to_num(np.abs(form - moves)[moved], nan=np.inf)) for form in forms]
    if min(misses) > _USUAL_MISS * np.median(np.abs(moves[moved])):
        return None
    return forms[int(np.argmin(misses))]
