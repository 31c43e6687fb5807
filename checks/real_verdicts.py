"""Give the verdict on each real series, and count those that are unlike the simulated worlds.

    python -m checks.real_verdicts [FOLDER]

FOLDER holds the folders panel, realized and series; by default it is shared/data beside the
checkout. The truth about these series is unknown, so the check fails only if one is not tested.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import longvol as lv
from checks.assets import DATA

PARTS = ("panel", "realized", "series")
SHOWN = ("verdict", "p_neither", "p_memory", "p_regimes", "familiar")


def row(path):
    returns = lv.read_returns(path)
    found = lv.diagnose(returns, draws=0)
    return {"returns": len(returns)} | {name: getattr(found, name) for name in SHOWN}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=DATA)
    folder = parser.parse_args().folder
    paths = [path for part in PARTS for path in sorted((folder / part).glob("*.csv"))]
    if not paths:
        sys.exit(f"There are no series in {folder}. Name a folder that holds {', '.join(PARTS)}.")
    table = pd.DataFrame(map(row, paths), [f"{path.parent.name}/{path.stem}" for path in paths])
    print(table.round(3).to_string(), table["verdict"].value_counts().to_string(), sep="\n\n")
    print(f"Unlike the worlds: {(~table['familiar']).sum()} of {len(table)}")
    return int((table["verdict"] == "not tested").any())


if __name__ == "__main__":
    sys.exit(main())
