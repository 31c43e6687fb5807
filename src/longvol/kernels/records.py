"""The records that the recursions read and carry. Every field takes eight bytes."""

import numpy as np

from longvol.arrays import Records

MAX_LAGS = 32
MAX_REGIMES = 4
MAX_TERMS = 128
MAX_NODES = 80
EXACT_LAGS = 4

LEVEL_FAMILY, LOG_FAMILY = 0, 1
PREMIUM_FORMS = (None, "variance", "volatility", "log")

# The planes of the tape, on which a filter leaves what its backward pass and its users need.
LEVEL, NEWS, SCALE, FEEDBACK = TAPE_PLANES = range(4)

_LINE = 64
Field = tuple[str, type, tuple[int, ...]]


def _fields(kind: type, names: str, *shape: int) -> list[Field]:
    return [(name, kind, shape) for name in names.split()]


def _whole_lines(*fields: Field) -> np.dtype[np.void]:
    """Padded, so that the vectors at the start of every record begin on a cache line."""
    spare = -np.dtype(list(fields)).itemsize % _LINE // 8
    return np.dtype([*fields, ("padding", np.float64, (spare or _LINE // 8,))], align=True)


def zeros(count: int, dtype: np.dtype[np.void]) -> Records:
    """Records that start on a cache line: a vector that straddles two is slow to load and store."""
    memory = np.zeros(count * dtype.itemsize + _LINE, np.uint8)
    return np.ndarray(count, dtype, memory, -memory.__array_interface__["data"][0] % _LINE)


# One row per regime or state, and per part of a blend. A gradient is a record of the same type.
COEFFICIENTS = _whole_lines(
    # The fractional filter; a slope is a derivative with respect to d.
    *_fields(np.float64, "decay weight slope expiry span growth mass", MAX_NODES),
    *_fields(np.float64, "head head_slope", EXACT_LAGS),
    *_fields(np.int64, "family lags nodes truncation ar_order ma_order premium_form"),
    *_fields(np.float64, "mu premium omega phi d tau nu skew"),
    # Level family: news is |e|^delta times `up` or `down`, which follow from `tilt`.
    *_fields(np.float64, "delta tilt up down threshold startup"),
    # Log family: `center` is E|z|, and alpha multiplies the size of the shock.
    *_fields(np.float64, "theta center news_limit"),
    *_fields(np.float64, "share steepness"),
    *_fields(np.float64, "alpha beta ma", MAX_LAGS),
    *_fields(np.float64, "transition", MAX_REGIMES),
    *_fields(np.float64, "mean_terms intercept_terms", MAX_TERMS),
)

# What one recursion remembers. Going backward, the same fields hold the adjoints.
STATE = _whole_lines(
    # Counters come first. What precedes the bank fills whole cache lines, and is seen by the
    # compiler to be out of reach of the bank's index.
    *_fields(np.int64, "ring_position"),
    *_fields(np.float64, "level news size negative shock scale resid fraction fraction_slope"),
    *_fields(np.float64, "unused", 2),
    *_fields(np.float64, "recent tail tail_slope", EXACT_LAGS),
    *_fields(np.float64, "bank", MAX_NODES),
    *_fields(np.float64, "past_size past_level past_resid", MAX_LAGS),
)

# A standardised density, and the derivatives of its constants with respect to nu and skew.
SHAPE = np.dtype(
    _fields(
        np.float64,
        "nu skew constant constant_nu constant_skew log_width log_width_nu "
        "shift shift_nu shift_skew stretch stretch_nu stretch_skew",
    ),
    align=True,
)
