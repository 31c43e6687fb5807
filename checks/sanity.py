"""List the days on which a backtest of real assets forecasts an absurd volatility.

    python -m checks.sanity [--data FOLDER] [--models NAME ...] [--jobs N]

That is one over 5 times, or under a fifth of, both GJR-GARCH's and the last month's realised one.
ENSEMBLE must have no such day. Each of another model's must be in its backtest's notes.
"""

import re
import sys

import numpy as np
import pandas as pd

from checks import assets as shared

FACTOR = 5
REFERENCE = "GJR-GARCH"
_DATE = r"\d{4}-\d\d-\d\d"


def absurd_days(returns, variance, reference):
    recent = (returns**2).rolling(shared.MONTH).mean().shift().reindex(variance.index)
    high = variance > FACTOR**2 * np.maximum(recent, reference)
    low = FACTOR**2 * variance < np.minimum(recent, reference)
    return variance.index[high | low]


def unsaid(days, notes):
    """Those that lie in no span of a note on absurd volatility."""
    text = " ".join(note for note in notes if "absurd" in note)
    for first, last in re.findall(rf"({_DATE})(?: to ({_DATE}))?", text):
        days = days[(days < pd.Timestamp(first)) | (days > pd.Timestamp(last or first))]
    return days


def main():
    options = shared.arguments(__doc__.splitlines()[0])
    options.models = list(dict.fromkeys([*options.models, REFERENCE]))
    assets = shared.assets_in(options.data)
    found, faults = shared.records(assets, options), []
    for name in options.models:
        for asset in assets:
            own, plain = (found[each, asset.name] for each in (name, REFERENCE))
            variances = (each.forecasts[1]["variance"] for each in (own, plain))
            if not len(days := absurd_days(asset.returns, *variances)):
                continue
            print(f"{name} on {asset.name}: {', '.join(days.strftime('%Y-%m-%d'))}")
            if name.startswith("ENSEMBLE"):
                faults.append(f"{name} has {len(days)} absurd day(s) on {asset.name}.")
            elif len(silent := unsaid(days, own.notes)):
                faults.append(f"{name}'s notes on {asset.name} miss {len(silent)} day(s).")
    print(f"{len(options.models)} models on {len(assets)} assets: {len(faults)} fault(s)")
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
