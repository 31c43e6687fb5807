"""What looks wrong about a measure, judged from the data alone."""

from collections.abc import Iterator

import numpy as np

from longvol.arrays import Floats

# Days in a block, half of which give the instrument.
_BLOCK = 20
_FEWEST_BLOCKS = 12
# ln r^2 rises one for one with the log of a variance, and two for one with that of a volatility.
_VOLATILITY_SLOPE = 1.5
# Below this correlation between the halves of a block, volatility moves too little to tell.
_WEAK_INSTRUMENT = 0.5
# In standard errors of a correlation, so that chance all but never gives a note.
_CLEARLY = 4.0


def about_measure(returns: Floats, measure: Floats) -> Iterator[str]:
    if missing := int(np.isnan(measure).sum()):
        yield (
            f"{missing:,} of the {len(measure):,} days have no measure (it is zero or missing), so "
            "the model does without it on those days."
        )
    if len(measure) - missing < _BLOCK * _FEWEST_BLOCKS:
        return
    sizes = np.abs(returns - np.median(returns))
    if (slope := _slope_on_measure(sizes**2, measure)) > _VOLATILITY_SLOPE:
        yield (
            f"The measure moves like a volatility, not a variance: its slope on the log variance "
            f"is about {1 / slope:.2f}, where 1 is expected. If so, pass measure**2."
        )
    if lag := _lag_of(sizes, np.log(measure)):
        risk = "which would let the model see the future" if lag < 0 else "so its news is stale"
        yield (
            f"The measure seems to be a day {'early' if lag < 0 else 'late'}, {risk}: it moves "
            f"with the {'next' if lag < 0 else 'previous'} day's return more than with its own. "
            f"If so, pass measure.shift({-lag})."
        )


def _slope_on_measure(squares: Floats, measure: Floats) -> float:
    """Of ln r^2 on ln x, over blocks. The other days' x is the instrument for each day's noise."""
    present = ~np.isnan(measure)
    count = present.sum() // _BLOCK * _BLOCK
    r2, x = (
        each[present][:count].reshape(-1, _BLOCK // 2, 2).mean(1) for each in (squares, measure)
    )
    r2, x = np.log(r2[(r2 > 0).all(1)]), np.log(x[(r2 > 0).all(1)])
    if len(x) < _FEWEST_BLOCKS:
        return 1.0
    r2, x = r2 - r2.mean(), x - x.mean()
    other = x[:, ::-1]
    if not (x * other).sum() > _WEAK_INSTRUMENT * (x * x).sum():
        return 1.0
    slope = (r2 * other).sum() / (x * other).sum()
    error = np.linalg.norm(((r2 - slope * x) * other).sum(1)) / (x * other).sum()
    return float(slope) if slope > 1 + _CLEARLY * error else 1.0


def _lag_of(sizes: Floats, log_measure: Floats) -> int:
    """How many days the measure's jumps above its neighbours follow those of |r|: -1, 0 or 1."""
    ranks = np.searchsorted(np.sort(sizes), sizes).astype(float)
    jumps, own = (each[1:-1] - (each[:-2] + each[2:]) / 2 for each in (log_measure, ranks))
    present = ~np.isnan(jumps[1:-1])
    middle, scores = jumps[1:-1][present], {}
    for lag in (0, -1, 1):
        other = own[1 - lag : len(own) - 1 - lag][present]
        scores[lag] = middle @ other / (np.linalg.norm(middle * other) + 1e-300)
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > _CLEARLY and scores[0] < 0 else 0
