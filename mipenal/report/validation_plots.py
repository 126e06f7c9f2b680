"""Calibration, ROC and decision curves: arrays in, a figure out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from .canvas import BLUE, GREY, RED, legend_above, single_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SQUARE = (4.8, 5.0)


def calibration(curve: Array, spread: tuple[Array, Array], quantity: str, ax: Axes | None) -> Figure:
    """``curve`` is (predicted, observed, lower, upper). The histogram of the predictions hangs below it."""
    figure, ax = single_panel(ax, SQUARE)
    predicted, observed, lower, upper = curve
    low, high = min(predicted.min(), observed.min()), max(predicted.max(), observed.max())
    low = 0 if 0 <= low < 0.3 * high else low
    span = high - low
    ax.plot([low, high], [low, high], color="black", linestyle="--", linewidth=0.8, label="Perfect calibration")
    ax.plot(predicted, observed, color=BLUE, label="Observed, with 95% band")
    ax.fill_between(predicted, np.maximum(lower, low), upper, color=BLUE, alpha=0.18, linewidth=0)
    edges, shares = spread
    floor = low - 0.14 * span
    ax.stairs(
        floor + 0.11 * span * shares / shares.max(), edges, baseline=floor, fill=True, color=GREY, label="Predictions"
    )
    ax.set(xlim=(low - 0.02 * span, high + 0.02 * span), ylim=(floor, high + 0.02 * span))
    ax.set_yticks([tick for tick in ax.get_xticks() if low <= tick <= high + 0.02 * span])
    ax.set(xlabel=f"Predicted {quantity}", ylabel=f"Observed {quantity}")
    legend_above(ax)
    return figure


def roc(false_positives: Array, true_positives: Array, label: str, ax: Axes | None) -> Figure:
    figure, ax = single_panel(ax, SQUARE)
    ax.plot(np.append(0, false_positives), np.append(0, true_positives), color=BLUE, label=label)
    ax.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=0.8, label="Chance")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), xlabel="1 \u2212 specificity", ylabel="Sensitivity")
    legend_above(ax)
    return figure


def decision(thresholds: Array, net_benefit: Array, prevalence: float, quantity: str, ax: Axes | None) -> Figure:
    figure, ax = single_panel(ax, (6, 4.2))
    ax.plot(thresholds, net_benefit, color=BLUE, label="Act on the model")
    everyone = prevalence - (1 - prevalence) * thresholds / (1 - thresholds)
    ax.plot(thresholds, everyone, color=RED, linestyle="--", label="Act on everyone")
    ax.axhline(0, color="black", linewidth=0.8, label="Act on no one")
    last = thresholds[net_benefit != 0].max(initial=0)
    ax.set_xlim(0, min(max(last + 0.05, 2 * prevalence), 1))
    ax.set(ylim=(-0.2 * prevalence, 1.05 * prevalence), xlabel=f"Threshold of {quantity}", ylabel="Net benefit")
    legend_above(ax, columns=3)
    return figure
