"""Plots of fits: names and arrays in, a figure out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from .canvas import BLUE, COLOURS, GREY, RED, height, legend_beside, name_rows, panels, single_panel, text, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SMALLEST_PVALUE = 1e-12


def _alpha_axis(ax: Axes, chosen: float | None) -> None:
    ax.set_xscale("log")
    ax.set_xlabel("alpha (the penalty weakens to the right)")
    if chosen:
        ax.axvline(chosen, color="black", linestyle=":", linewidth=1.2, label=f"chosen alpha, {chosen:.3g}")
    ax.xaxis.set_inverted(True)


def _falling(alphas: Array) -> Array:
    """The positions of the alphas that a log axis can show, in order."""
    return np.argsort(-alphas)[: np.count_nonzero(alphas)]


def path(
    alphas: Array, effects: Array, names: Sequence[str], named: Array, chosen: float | None, ax: Axes | None
) -> Figure:
    """``effects`` is (alphas, terms). The ``named`` terms get a colour and a legend entry, as far as those reach."""
    figure, ax = single_panel(ax, size=(8, 4.5))
    shown = _falling(alphas)
    marker = "o" if len(alphas) < 3 else None
    named = named[: 2 * len(COLOURS)]  # each colour serves once solid and once dashed
    for k, term in enumerate(named):
        ax.plot(
            alphas[shown],
            effects[shown, term],
            label=text(names[term]),
            color=COLOURS[k % len(COLOURS)],
            linestyle="-" if k < len(COLOURS) else "--",
            marker=marker,
            zorder=3,
        )
    ever_active = np.flatnonzero(effects.any(axis=0))
    others = np.setdiff1d(ever_active, named)
    if len(others):
        lines = ax.plot(alphas[shown], effects[np.ix_(shown, others)], color=GREY, linewidth=0.8, marker=marker)
        lines[0].set_label("other terms")
    ax.axhline(0, color="black", linewidth=0.6)
    _alpha_axis(ax, chosen)
    ax.set_ylabel("standardised coefficient\n(size, for a term of several columns)")
    if len(named) or len(others) or chosen:
        legend_beside(ax)
    return figure


def tuning(
    alphas: Array,
    score: Array,
    se: Array | None,
    sizes: Array,
    label: str,
    chosen: float | None,
    ax: Axes | None,
    name: str | None = None,
    others: dict[str, Array] | None = None,
) -> Figure:
    """The score of each alpha, with the ``sizes`` of the models along the top. ``others`` are rival curves, by name."""
    figure, ax = single_panel(ax)
    others = others or {}
    curves = np.array([score, *others.values()])
    curves[~np.isfinite(curves)] = np.nan
    shown = _falling(alphas)
    shown = shown[np.isfinite(curves[:, shown]).any(axis=0)]
    marker = "o" if len(shown) < 20 else None
    ax.plot(alphas[shown], curves[0, shown], color=BLUE, marker=marker, label=name)
    for rival, curve, style in zip(others, curves[1:], ("-", "--", "-.", ":")):
        ax.plot(alphas[shown], curve[shown], color=GREY, linestyle=style, marker=marker, lw=1, zorder=1, label=rival)
    if se is not None:
        lower = score - se
        upper = score + se
        ax.fill_between(alphas[shown], lower[shown], upper[shown], color=BLUE, alpha=0.2, lw=0, label="± 1 SE")
    least = np.fmin.reduce(curves)
    best = np.nanargmin(least)
    ax.plot(alphas[best], least[best], "o", color=RED, label="minimum")
    _alpha_axis(ax, chosen)
    ax.set_ylabel(label)

    stride = max(len(shown) // 9, 1)
    ticks = shown[::stride]
    top = ax.secondary_xaxis("top")
    top.set_xticks(alphas[ticks], sizes[ticks])
    top.minorticks_off()
    top.set_xlabel("terms in the model")
    legend_beside(ax)
    return figure


def probabilities(
    names: Sequence[str], shares: Array, selected: Array, threshold: float | None, quantity: str, ax: Axes | None
) -> Figure:
    """A bar for each of the most often selected terms, with a few that missed the cut."""
    bars = max(30, selected.sum() + 5)
    order = np.argsort(-shares, kind="stable")[:bars]
    figure, ax = single_panel(ax, size=(7, height(len(order))))
    for inside, colour, label in ((True, BLUE, "selected"), (False, GREY, "not selected")):
        rows = np.flatnonzero(selected[order] == inside)
        if len(rows):
            ax.barh(rows, shares[order][rows], color=colour, label=label)
    if threshold:
        ax.axvline(threshold, color="black", linestyle=":", label=f"threshold, {threshold:g}")
    name_rows(ax, [names[term] for term in order], empty="There are no terms")
    ax.set_xlim(0, 1)
    x_label = quantity
    if len(order) < len(names):
        x_label += f" (the highest {len(order)} of {len(names):,} terms)"
    ax.set_xlabel(x_label)
    if len(order):
        legend_beside(ax)
    return figure


def steps(
    actions: Sequence[str], terms: Sequence[str], pvalues: Array, limits: Mapping[str, float], ax: Axes | None
) -> Figure:
    """A row per step. P-values below 1e-12 stand at the edge, so that those near the limits can be told apart."""
    figure, ax = single_panel(ax, size=(7, height(len(terms))))
    clipped = np.maximum(pvalues, _SMALLEST_PVALUE)
    for action, colour, marker in (("add", BLUE, "o"), ("drop", RED, "s"), ("reject", "grey", "X")):
        rows = [row for row, taken in enumerate(actions) if taken == action]
        if rows:
            ax.plot(clipped[rows], rows, marker, color=colour, label=action, clip_on=False)
    for (label, limit), style in zip(limits.items(), (":", "--")):
        position = max(limit, _SMALLEST_PVALUE)
        ax.axvline(position, color="black", linestyle=style, linewidth=1, label=f"{label}, {limit:g}")
    ax.set_xscale("log")
    ax.set_xlim(right=1)

    labels = [f"{number}. {action} {term}" for number, (action, term) in enumerate(zip(actions, terms), start=1)]
    name_rows(ax, labels, empty="No step was taken")
    ax.grid(axis="y", color="#EEEEEE")
    x_label = "p-value at the step"
    if (pvalues < _SMALLEST_PVALUE).any():
        x_label += f" (cut off at {_SMALLEST_PVALUE:g})"
    ax.set_xlabel(x_label)
    legend_beside(ax)
    return figure


def rounds(series: Mapping[str, Array], ax: Axes | None) -> Figure:
    """A panel for each series; on given axes, the first alone."""
    figure, axes = panels(ax, len(series))
    for panel, (label, values) in zip(axes, series.items()):
        panel.plot(np.arange(1, len(values) + 1), values, color=BLUE, linewidth=1)
        panel.set(xlabel="round", ylabel=label)
        whole_ticks(panel.xaxis)
    return figure
