"""Plots of missing data and of their imputations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._typing import Array
from .canvas import BLUE, RED, height, legend_beside, name_rows, panels, single_panel, text, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PATTERNS = 25
MAX_COLUMNS = 40
_MAX_STEPS = 500  # of a distribution function; more could not be seen
_MAX_BARS = 6  # numbers with so few distinct values are drawn as categories
_PALE_BLUE = "#D6E6F2"


def pattern(gaps: pd.DataFrame, ax: Axes | None) -> Figure:
    """A row for each of the commonest patterns, and a column for each of the most incomplete columns."""
    counts = gaps.sum().sort_values(ascending=False, kind="stable")
    incomplete = counts[counts > 0]
    shown = incomplete.head(MAX_COLUMNS)
    if not len(shown):
        raise ValueError("No cell is missing, so there is no pattern to draw.")
    patterns, sizes = np.unique(gaps[shown.index].to_numpy(), axis=0, return_counts=True)
    commonest = np.argsort(-sizes, kind="stable")[:MAX_PATTERNS]

    width = max(6, 2.5 + 0.3 * len(shown))
    figure, ax = single_panel(ax, size=(width, 1.2 + height(len(commonest))))
    for is_gap, colour, label in ((False, _PALE_BLUE, "observed"), (True, RED, "missing")):
        rows, columns = np.nonzero(patterns[commonest] == is_gap)
        ax.barh(rows, width=0.94, height=0.88, left=columns - 0.47, color=colour, label=label)
    name_rows(ax, [f"{size:,}" for size in sizes[commonest]])
    labels = [f"{text(name)} ({count:,})" for name, count in shown.items()]
    ax.set_xticks(range(len(shown)), labels, rotation=45, ha="right", rotation_mode="anchor")

    x_label = "incomplete columns (number missing)"
    if len(incomplete) > len(shown):
        x_label += f"; {len(incomplete) - len(shown):,} more are not shown"
    y_label = "subjects"
    if len(sizes) > len(commonest):
        y_label += f"\n({len(commonest)} of {len(sizes):,} patterns)"
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label)
    ax.set_xlim(-0.5, len(shown) - 0.5)
    legend_beside(ax)
    return figure


def _level_shares(values: pd.Series, levels: pd.Index) -> pd.Series:
    return values.value_counts(normalize=True).reindex(levels, fill_value=0)


def _shares(ax: Axes, observed: pd.Series, filled: Sequence[pd.Series]) -> None:
    """Two bars for each level, and a tick for its share in each imputation."""
    all_values = pd.concat([observed, *filled]).astype("category")
    levels = all_values.cat.remove_unused_categories().cat.categories
    observed_shares = _level_shares(observed, levels)
    filled_shares = [_level_shares(values, levels) for values in filled]

    rows = np.arange(len(levels))
    ax.barh(rows - 0.2, observed_shares, height=0.38, color=BLUE, label="observed")
    ax.barh(rows + 0.2, np.mean(filled_shares, axis=0), height=0.38, color=RED, alpha=0.6, label="imputed")
    tick_rows = np.tile(rows + 0.2, len(filled))
    ax.plot(np.ravel(filled_shares), tick_rows, "|", color=RED, markersize=5)
    name_rows(ax, levels)
    ax.set_xlabel("share")


def _distribution_function(ax: Axes, values: pd.Series, **style: Any) -> None:
    ranked = np.sort(values.to_numpy(dtype=float))
    ranks = np.unique(np.linspace(0, len(ranked) - 1, _MAX_STEPS).astype(int))
    # The smallest value comes twice, so that the curve rises from zero.
    corners = np.append(ranked[:1], ranked[ranks])
    shares = np.append(0, ranks + 1) / len(ranked)
    ax.step(corners, shares, where="post", **style)


def _distributions(ax: Axes, observed: pd.Series, filled: Sequence[pd.Series]) -> None:
    if len(observed):
        _distribution_function(ax, observed, color=BLUE, linewidth=2, label="observed", zorder=3)
    for d, values in enumerate(filled):
        label = "imputed" if d == 0 else None
        _distribution_function(ax, values, color=RED, linewidth=0.7, alpha=0.6, label=label)
    ax.set_ylabel("cumulative share")


def imputed(columns: Mapping[Hashable, tuple[pd.Series, list[pd.Series]]], ax: Axes | None) -> Figure:
    """For each column, its observed values beside those that each imputation filled in."""
    figure, axes = panels(ax, len(columns))
    for panel, name in zip(axes, columns):
        observed, filled = columns[name]
        if filled[0].dtype.kind in "fiu" and observed.nunique() > _MAX_BARS:
            _distributions(panel, observed, filled)
        else:
            _shares(panel, observed, filled)
        panel.set_title(f"{text(name)} ({len(filled[0]):,} imputed)", fontsize="medium")
    if ax is None:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    else:
        legend_beside(ax)
    return figure


def traces(means: Mapping[Hashable, Array], r_hat: pd.Series, ax: Axes | None) -> Figure:
    """For each column, the (chains, sweeps) means of its filled values."""
    figure, axes = panels(ax, len(means))
    for panel, (name, values) in zip(axes, means.items()):
        sweeps = np.arange(1, values.shape[1] + 1)
        panel.plot(sweeps, values.T, linewidth=0.8, alpha=0.8, marker=".", markersize=2)
        title = text(name)
        if np.isfinite(r_hat[name]):
            title += f" (R-hat {r_hat[name]:.2f})"
        panel.set_title(title, size="medium")
        panel.set(xlabel="sweep", ylabel="mean of the filled values")
        whole_ticks(panel.xaxis)
    return figure
