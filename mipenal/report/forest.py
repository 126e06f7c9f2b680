"""Forest plots: rows and estimates in, a figure out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from .canvas import COLOURS, height, legend_above, name_rows, single_panel, text
from .journal import estimate_text
from .term_rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "so^Dv"
_INCHES_PER_CHARACTER = 0.075


def _ratio_ticks(low: float, high: float) -> Array:
    """Round steps that divide one, so that the line of no effect has a label."""
    from matplotlib.ticker import MaxNLocator

    locator = MaxNLocator(8, steps=[1, 2, 5, 10])
    ticks = locator.tick_values(low, high).round(12)
    return np.union1d(ticks, [1])


def _ratio_axis(ax: Axes) -> None:
    """A log axis with plain numbers. Under three decades, the powers of ten alone would be too few."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = np.ptp(np.log10([low, high]))
    if decades < 0.9:
        ax.set_xticks([tick for tick in _ratio_ticks(low, high) if low <= tick <= high])
    elif decades < 3:
        ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def _name_rows(ax: Axes, rows: Sequence[Row]) -> None:
    """Label the rows. Names are aligned left, so that levels can stand indented under their factor."""
    from matplotlib.textpath import text_to_path

    name_rows(ax, ["    " * row.nested + row.label for row in rows], empty="No term was selected")
    widths = [0.0]
    for label in ax.get_yticklabels():
        label.set_horizontalalignment("left")
        size = text_to_path.get_text_width_height_descent(label.get_text(), label.get_fontproperties(), ismath=False)
        widths.append(size[0])
    ax.tick_params(axis="y", pad=max(widths) + 8)
    ax.spines["left"].set_visible(False)


def _print_estimates(ax: Axes, rows: Sequence[Row], values: Array) -> None:
    words = {"heading": "", "reference": "Reference", "curve": "Curve, not drawn"}
    for position, (row, numbers) in enumerate(zip(rows, values)):
        label = words[row.kind] if row.kind in words else estimate_text(*numbers)
        ax.text(1.02, position, label, transform=ax.get_yaxis_transform(), va="center", fontsize="small")


def _shade_terms(ax: Axes, rows: Sequence[Row]) -> None:
    starts = [position for position, row in enumerate(rows) if not row.nested]
    for start, end in list(zip(starts, [*starts[1:], len(rows)]))[::2]:
        ax.axhspan(start - 0.5, end - 0.5, color="#F2F2F2", zorder=-1, linewidth=0)


def forest(
    rows: Sequence[Row],
    fits: Mapping[str, Array],
    ratio: str | None,
    ax: Axes | None,
    alpha: float,
    outcome: str = "",
    columns: Sequence[str] = (),
) -> Figure:
    """Each fit has an estimate, lower and upper end for each row. One fit gets its numbers printed too.

    The points of a fit are held in the order of its ``columns``, for programs that read them back.
    """
    rank = {column: j for j, column in enumerate(columns)}
    drawn = [position for position, row in enumerate(rows) if row.kind == "estimate"]
    drawn.sort(key=lambda position: rank.get(str(rows[position].column), 0))
    row_height = max(1, 0.4 * len(fits))
    width = 5.5 + _INCHES_PER_CHARACTER * max((len(row.label) for row in rows), default=0)
    figure, ax = single_panel(ax, size=(max(width, 6.5), height(len(rows) * row_height)))
    for k, (label, values) in enumerate(fits.items()):
        # The fits share the middle 0.7 of a row.
        offset = (k - (len(fits) - 1) / 2) * 0.7 / len(fits)
        positions = np.add(drawn, offset)
        colour = COLOURS[k % len(COLOURS)]
        marker = _MARKERS[k % len(_MARKERS)]
        estimate, lower, upper = values[drawn].T
        ax.hlines(positions, lower, upper, color=colour)
        ax.plot(estimate, positions, marker, color=colour, markersize=4.5, label=text(label))

    no_effect = 1 if ratio else 0
    ax.axvline(no_effect, color="grey", linewidth=0.8, zorder=0)
    if references := [position for position, row in enumerate(rows) if row.kind == "reference"]:
        ax.scatter([no_effect] * len(references), references, s=18, facecolors="white", edgecolors="grey", zorder=3)
    if ratio:
        _ratio_axis(ax)
    _name_rows(ax, rows)
    _shade_terms(ax, rows)
    quantity = ratio or "coefficient"
    if outcome:
        quantity += f" for {text(outcome)}"
    ax.set_xlabel(f"{quantity} ({100 * (1 - alpha):g}% CI)")

    if len(fits) > 1:
        legend_above(ax, columns=min(len(fits), 3))
        for position in [position for position, row in enumerate(rows) if row.kind == "curve"]:
            ax.text(0.02, position, "Curve, not drawn", transform=ax.get_yaxis_transform(), va="center", size="small")
    else:
        (only_fit,) = fits.values()
        _print_estimates(ax, rows, only_fit)
    return figure
