"""What all plots share: the optional import, the axes, the colours and the escaping of names."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from .._checks import optional_module
from .table_cells import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
BLUE = COLOURS[0]
RED = COLOURS[1]
GREY = "#B0B0B0"


def panels(ax: Axes | None, count: int = 1, size: tuple[float, float] = (7, 4.2)) -> tuple[Figure, list[Axes]]:
    """The figure and the given axes, or a new figure with ``count`` of them. ``size`` is for a single panel."""
    if ax is not None:
        if not hasattr(ax, "plot"):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        figure = ax.figure
        while figure.figure is not figure:  # a subfigure
            figure = figure.figure
        return figure, [ax]

    pyplot = optional_module("matplotlib.pyplot", extra="plot", purpose="Plotting")
    from . import figure_files

    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    if count != 1:
        size = (3.5 * columns, 2.7 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=figure_files.Figure)
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def single_panel(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> tuple[Figure, Axes]:
    figure, axes = panels(ax, size=size)
    return figure, axes[0]


def legend_beside(ax: Axes, fontsize: str | None = "small") -> None:
    """Put the legend to the right of the axes, where it hides no data."""
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=fontsize)


def legend_above(ax: Axes, columns: int = 2) -> None:
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small", borderaxespad=0.2
    )


def text(name: object) -> str:
    """Escape a name. matplotlib would read $ as mathematics, and hide a legend entry that starts with _."""
    escaped = visible(str(name), keeping="\n").replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def name_rows(ax: Axes, names: Iterable[object], empty: str = "") -> None:
    """Label rows from the top down. If there are none, write ``empty`` across the axes."""
    labels = [text(name) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    if not labels:
        ax.text(0.5, 0.5, empty, transform=ax.transAxes, ha="center", va="center", backgroundcolor="white")


def height(rows: float) -> float:
    """The inches that a figure needs for so many labelled rows."""
    return min(1.3 + 0.27 * max(rows, 3), 40)


def whole_ticks(axis: Axis) -> None:
    axis.get_major_locator().set_params(integer=True)
