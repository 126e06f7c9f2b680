"""What all plots share: the optional import, the axes, the colours and the escaping of names."""

from collections.abc import Iterable
from typing import Any

from .._checks import optional_module

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#B0B0B0"


def panels(ax: Any, count: int = 1, size: tuple[float, float] = (7, 4.2)) -> tuple[Any, list[Any]]:
    """The figure and the given axes, or a new figure with ``count`` of them."""
    if ax is not None:
        if not hasattr(ax, "plot"):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        figure = ax.figure
        while figure.figure is not figure:  # a subfigure
            figure = figure.figure
        return figure, [ax]
    pyplot = optional_module("matplotlib.pyplot", "plot", "Plotting")
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=size if count == 1 else (3.5 * columns, 2.7 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return figure, axes


def text(name: Any) -> str:
    """matplotlib would read dollar signs as mathematics, and hide a legend entry that starts with an underscore."""
    escaped = str(name).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def name_rows(ax: Any, names: Iterable[Any], empty: str) -> None:
    """Label rows from the top down."""
    labels = [text(name) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    if not labels:
        ax.text(0.5, 0.5, empty, transform=ax.transAxes, ha="center", va="center", backgroundcolor="white")


def height(rows: float) -> float:
    return min(1.3 + 0.27 * max(rows, 3), 40)


def whole_ticks(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True)
