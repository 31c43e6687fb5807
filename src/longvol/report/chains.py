"""Figures of one parameter's posterior draws, which have a row per chain."""

from typing import TYPE_CHECKING

import numpy as np

from longvol.arrays import Floats
from longvol.report.style import GREY, INK, PALETTE, axes, legend, line_style, literal, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = len(PALETTE)


def draw_traces(draws: Floats, name: str, ax: "Axes | None" = None) -> "Axes":
    ax = axes(ax)
    for number, chain in enumerate(draws):
        shown, color = thinned(chain), line_style(number)["color"]
        ax.plot(shown, chain[shown], color=color, linewidth=0.6, alpha=0.7, label=f"Chain {number}")
    ax.set(title=f"Draws of {literal(name)}", xlabel="Draw", ylabel=literal(name))
    ax.margins(x=0.005)
    if len(draws) <= _MOST_LABELLED:
        legend(ax, 4)
    return ax


def draw_density(draws: Floats, name: str, ax: "Axes | None" = None) -> "Axes":
    """Histograms, because a smoother would leak past the bounds that posteriors often lean on."""
    ax = axes(ax)
    edges = np.histogram_bin_edges(draws, int(np.clip(2 * draws.shape[1] ** (1 / 3), 10, 60)))
    pooled = np.histogram(draws, edges, density=True)[0]
    ax.stairs(pooled, edges, fill=True, color=GREY, alpha=0.45, label="All chains")
    for number, chain in enumerate(draws if len(draws) > 1 else ()):
        own = np.histogram(chain, edges, density=True)[0]
        text = f"Chain {number}" if len(draws) <= _MOST_LABELLED else None
        ax.plot((edges[1:] + edges[:-1]) / 2, own, linewidth=1, label=text, **line_style(number))
    ax.axvline(float(draws.mean()), color=INK, linewidth=1, label="Mean")
    ax.set(title=f"Posterior of {literal(name)}", xlabel=literal(name), ylabel="Density")
    legend(ax, 3)
    return ax
