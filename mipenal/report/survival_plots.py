"""Survival curves: names and arrays in, a figure out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from .canvas import COLOURS, legend_beside, single_panel, text
from .risk_words import COMPETING_UNDER_PLOT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def note_competing_events(ax: Axes) -> None:
    """A footnote under the label of the horizontal axis."""
    place = {"xycoords": ax.xaxis.label, "xytext": (0, -4), "textcoords": "offset points"}
    ax.annotate(COMPETING_UNDER_PLOT, (0.5, 0), ha="center", va="top", fontsize="small", **place)


def survival_curves(
    times: Array,
    curves: Array,
    bands: Array | None,
    names: Iterable[object],
    time_label: str,
    ax: Axes | None,
    may_compete: bool = False,
) -> Figure:
    """``curves`` is (subjects, times) and ``bands`` (subjects, times, 2). A curve ends where it is NaN."""
    figure, ax = single_panel(ax)
    for k, name in enumerate(names):
        colour = COLOURS[k % len(COLOURS)]
        style = "-" if k < len(COLOURS) else "--"
        ax.plot(times, curves[k], drawstyle="steps-post", color=colour, linestyle=style, label=text(name))
        if bands is not None:
            ax.fill_between(times, *bands[k].T, step="post", color=colour, alpha=0.15, linewidth=0)
    ax.set_xlim(left=times[np.argmax(~np.isnan(curves).all(axis=0))])
    ax.set_ylim(0, 1.02)
    ax.set_xlabel(text(time_label))
    ax.set_ylabel("probability of no event")
    if may_compete:
        note_competing_events(ax)
    if len(curves) > 1:
        legend_beside(ax)
    return figure
