"""Calibration, ROC and decision curves, and the stability of terms: arrays in, a figure out.

A curve is drawn for each model, in its own colour. ``names`` is empty if there is only one.
"""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from .canvas import BLUE, COLOURS, GREY, RED, height, legend_above, name_rows, panels, single_panel, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SQUARE = (4.8, 5.0)
MAX_BARS = 30
# The second model's line is broken, so that it shows in grey print and where it lies on the first.
LINES = ("-", (0, (4, 1.5)))


def event_panels(count: int) -> tuple[Figure, list[Axes]]:
    """Panels that are nearly square, with room for a legend above each."""
    figure, axes = panels(None, count)
    rows, columns = axes[0].get_gridspec().get_geometry()
    figure.set_size_inches(4.3 * columns, 4.4 * rows)
    return figure, axes


def empty_panel(ax: Axes, reason: str) -> None:
    ax.set_axis_off()
    ax.text(0.5, 0.5, fill(text(reason), 36), transform=ax.transAxes, ha="center", va="center")


def calibration(
    models: Sequence[tuple[Array | None, tuple[Array, Array]]], names: Sequence[str], quantity: str, ax: Axes | None
) -> Figure:
    """Each model has a curve, as (predicted, observed, lower, upper), and a histogram that hangs below the curves."""
    figure, ax = single_panel(ax, SQUARE)
    points = np.concatenate([curve[:2] for curve, _ in models if curve is not None], axis=1)
    low, high = points.min(), points.max()
    low = 0 if 0 <= low < 0.3 * high else low
    span = high - low
    strip = (0.09 if names else 0.14) * span
    ax.plot([low, high], [low, high], color="black", linestyle="--", linewidth=0.8, label="Perfect calibration")
    for k, (curve, (edges, shares)) in enumerate(models):
        if curve is None:
            ax.plot([], [], color=COLOURS[k], linestyle=LINES[k], label=f"{text(names[k])}, which has no curve")
        else:
            predicted, observed, lower, upper = curve
            label = f"{text(names[k]) if names else 'Observed'}, with 95% band"
            ax.plot(predicted, observed, color=COLOURS[k], linestyle=LINES[k], label=label)
            ax.fill_between(predicted, np.maximum(lower, low), upper, color=COLOURS[k], alpha=0.18, linewidth=0)
        floor = low - (k + 1) * strip
        tops = floor + 0.8 * strip * shares / shares.max()
        if names:
            ax.stairs(tops, edges, baseline=floor, fill=True, color=COLOURS[k], alpha=0.55)
        else:
            ax.stairs(tops, edges, baseline=floor, fill=True, color=GREY, label="Predictions")
    if names:
        ax.fill_between([], [], color=GREY, label="Predictions, below in each model's colour")
    ax.set(xlim=(low - 0.02 * span, high + 0.02 * span), ylim=(floor, high + 0.02 * span))
    ax.set_yticks([tick for tick in ax.get_xticks() if low <= tick <= high + 0.02 * span])
    ax.set(xlabel=f"Predicted {quantity}", ylabel=f"Observed {quantity}")
    legend_above(ax, columns=1 if names else 2)
    return figure


def roc(
    false_positives: Array, true_positives: Sequence[Array], names: Sequence[str], areas: Sequence[str], ax: Axes | None
) -> Figure:
    figure, ax = single_panel(ax, SQUARE)
    for k, curve in enumerate(true_positives):
        label = f"{text(names[k])}: {areas[k]}" if names else areas[k]
        ax.plot(np.append(0, false_positives), np.append(0, curve), color=COLOURS[k], linestyle=LINES[k], label=label)
    ax.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=0.8, label="Chance")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), xlabel="1 \u2212 specificity", ylabel="Sensitivity")
    legend_above(ax, columns=1 if names else 2)
    return figure


def decision(
    thresholds: Array,
    net_benefits: Sequence[Array],
    names: Sequence[str],
    prevalence: float,
    marked: Sequence[float],
    quantity: str,
    ax: Axes | None,
) -> Figure:
    """``marked`` are the thresholds that the user asked about."""
    figure, ax = single_panel(ax, (6, 4.2))
    for k, curve in enumerate(net_benefits):
        label = text(names[k]) if names else "Act on the model"
        ax.plot(thresholds, curve, color=COLOURS[k], linestyle=LINES[k], label=label)
    everyone = prevalence - (1 - prevalence) * thresholds / (1 - thresholds)
    ax.plot(thresholds, everyone, color="grey" if names else RED, linestyle="--", label="Act on everyone")
    ax.axhline(0, color="black", linewidth=0.8, label="Act on no one")
    for threshold in marked:
        ax.axvline(threshold, color=GREY, linestyle=":", linewidth=1, zorder=0)
    last = max([thresholds[np.any(net_benefits, axis=0)].max(initial=0), *marked])
    ax.set_xlim(0, min(max(last + 0.05, 2 * prevalence), 1))
    ax.set(ylim=(-0.2 * prevalence, 1.05 * prevalence), xlabel=f"Threshold of {quantity}", ylabel="Net benefit")
    legend_above(ax, columns=2 if names else 3)
    return figure


def _label_shares(ax: Axes, terms: Sequence[str], shown: Array) -> None:
    name_rows(ax, [terms[term] for term in shown], empty="There are no terms")
    some = f" ({len(shown)} of {len(terms):,} terms)" if len(shown) < len(terms) else ""
    ax.set(xlim=(0, 1), xlabel=f"Share of resamples that selected the term{some}")


def stability(terms: Sequence[str], shares: Array, is_selected: Array | None, ax: Axes | None) -> Figure:
    """A bar for the terms that resamples selected most often, and for every term of the final model, if it is known."""
    in_model = np.zeros(len(terms), bool) if is_selected is None else is_selected
    order = np.argsort(-shares, kind="stable")
    shown = order[(np.arange(len(order)) < MAX_BARS) | in_model[order]]
    figure, ax = single_panel(ax, (7, height(len(shown))))
    _label_shares(ax, terms, shown)
    if is_selected is None:
        ax.barh(np.arange(len(shown)), shares[shown], color=BLUE)
        return figure
    for inside, colour, label in ((True, BLUE, "In the final model"), (False, GREY, "Not in the final model")):
        if len(rows := np.flatnonzero(in_model[shown] == inside)):
            # The edge shows the colour of a term that no resample selected.
            ax.barh(rows, shares[shown][rows], 0.7, color=colour, edgecolor=colour, linewidth=3, label=label)
    if len(shown):
        legend_above(ax)
    return figure


def paired_stability(terms: Sequence[str], shares: Array, names: Sequence[str], ax: Axes | None) -> Figure:
    """``shares`` is (models, terms), with NaN for a term that is not among a model's candidates."""
    known = np.nan_to_num(shares)
    shown = np.lexsort([-known.sum(axis=0), -known.max(axis=0)])[:MAX_BARS]
    figure, ax = single_panel(ax, (7, height(1.3 * len(shown))))
    for k, name in enumerate(names):
        rows = np.arange(len(shown)) + 0.4 * k - 0.2
        ax.barh(rows, known[k, shown], 0.38, color=COLOURS[k], label=text(name))
        for row in rows[np.isnan(shares[k, shown])]:
            ax.text(0.005, row, "not a candidate", color=COLOURS[k], va="center", fontsize="x-small")
    _label_shares(ax, terms, shown)
    legend_above(ax)
    return figure
