"""Labels for results. pandas takes longer to make an index of text than a kernel takes to run."""

from collections.abc import Iterable
from functools import lru_cache

import pandas as pd

_made = lru_cache(maxsize=256)(pd.Index)


def text_index(names: Iterable[str]) -> pd.Index:
    """A deep copy, so that changing one result's labels changes no other's."""
    return _made(tuple(names)).copy(deep=True)
