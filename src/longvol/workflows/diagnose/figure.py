"""The verdict's picture: one series among the simulated worlds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from longvol.inference.verdict.judgement import ScoreMap
from longvol.report.style import BLUE, GREY, INK, RED, is_narrow, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS = 250
_STYLES = ((GREY, "o"), (RED, "s"), (BLUE, "^"))
_CORNERS = {"long memory": (1, 0), "regimes": (0, 1), "both": (1, 1), "no claim": (0, 0)}


def draw_chart(ax: "Axes", chart: ScoreMap) -> None:
    for (name, scores), (color, marker) in zip(chart.worlds.items(), _STYLES, strict=True):
        shown = scores[np.linspace(0, len(scores) - 1, _DOTS).astype(int)]
        x, y = shown.T
        ax.scatter(x, y, s=9, c=color, marker=marker, alpha=0.5, linewidths=0, label=name)
    x, y = chart.series
    ax.scatter(x, y, s=190, c=INK, marker="*", edgecolors="white", label="This series")
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.margins(0.08)
    for name, (right, top) in _CORNERS.items():
        place = 0.01 + 0.98 * right, 0.01 + 0.98 * top
        align: dict[str, Any] = {"ha": ("left", "right")[right], "va": ("bottom", "top")[top]}
        ax.annotate(name, place, xycoords="axes fraction", color=INK, style="italic", **align)
    ax.set(xlabel="Sign of long memory", ylabel="Sign of regimes")
    ax.grid(False)
    legend(ax, 2 if is_narrow(ax) or ax.bbox.width < 1.6 * ax.bbox.height else 4)
