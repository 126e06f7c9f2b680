"""Plots of missing data and of their imputations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .canvas import BLUE, RED, height, name_rows, panels, text, whole_ticks

MAX_PATTERNS, MAX_COLUMNS = 25, 40


def pattern(gaps: pd.DataFrame, ax: Any) -> Any:
    """A row for each of the commonest patterns, and a column for each of the most incomplete columns."""
    counts = gaps.sum().sort_values(ascending=False, kind="stable")
    shown = counts[counts > 0].head(MAX_COLUMNS)
    if not len(shown):
        raise ValueError("No cell is missing, so there is no pattern to draw.")
    patterns, sizes = np.unique(gaps[shown.index].to_numpy(), axis=0, return_counts=True)
    order = np.argsort(-sizes, kind="stable")[:MAX_PATTERNS]
    figure, (ax,) = panels(ax, size=(max(6, 2.5 + 0.3 * len(shown)), 1.2 + height(len(order))))
    for value, colour, label in ((False, "#D6E6F2", "observed"), (True, RED, "missing")):
        rows, columns = np.nonzero(patterns[order] == value)
        ax.barh(rows, 0.94, 0.88, columns - 0.47, color=colour, label=label)
    name_rows(ax, [f"{size:,}" for size in sizes[order]], "")
    labels = [f"{text(name)} ({count:,})" for name, count in shown.items()]
    ax.set_xticks(range(len(shown)), labels, rotation=45, ha="right", rotation_mode="anchor")
    more = (counts > 0).sum() - len(shown)
    ax.set_xlabel("incomplete columns (number missing)" + (f"; {more:,} more are not shown" if more else ""))
    ax.set_ylabel("subjects" + (f"\n({len(order)} of {len(sizes):,} patterns)" if len(sizes) > len(order) else ""))
    ax.set_xlim(-0.5, len(shown) - 0.5)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def _shares(ax: Any, observed: pd.Series, filled: Sequence[pd.Series]) -> None:
    levels = pd.concat([observed, *filled]).astype("category").cat.remove_unused_categories().cat.categories
    seen, *drawn = (own.value_counts(normalize=True).reindex(levels, fill_value=0) for own in [observed, *filled])
    at = np.arange(len(levels))
    ax.barh(at - 0.2, seen, 0.38, color=BLUE, label="observed")
    ax.barh(at + 0.2, np.mean(drawn, axis=0), 0.38, color=RED, alpha=0.6, label="imputed")
    ax.plot(np.ravel(drawn), np.tile(at + 0.2, len(drawn)), "|", color=RED, markersize=5)
    name_rows(ax, levels, "")
    ax.set_xlabel("share")


def _distributions(ax: Any, observed: pd.Series, filled: Sequence[pd.Series]) -> None:
    def draw(values: pd.Series, **style: Any) -> None:
        ranked = np.sort(values.to_numpy(dtype=float))
        ranks = np.unique(np.linspace(0, len(ranked) - 1, 500).astype(int))
        ax.step(np.append(ranked[:1], ranked[ranks]), np.append(0, ranks + 1) / len(ranked), where="post", **style)

    if len(observed):
        draw(observed, color=BLUE, linewidth=2, label="observed", zorder=3)
    for d, values in enumerate(filled):
        draw(values, color=RED, linewidth=0.7, alpha=0.6, label=None if d else "imputed")
    ax.set_ylabel("cumulative share")


def imputed(columns: Mapping[Any, tuple[pd.Series, list[pd.Series]]], ax: Any) -> Any:
    """For each column, its observed values beside those that each imputation filled in."""
    figure, axes = panels(ax, len(columns))
    for own, (name, (observed, filled)) in zip(axes, columns.items()):
        numbers = filled[0].dtype.kind in "fiu" and observed.nunique() > 6
        (_distributions if numbers else _shares)(own, observed, filled)
        own.set_title(f"{text(name)} ({len(filled[0]):,} imputed)", fontsize="medium")
    axes[0].legend(frameon=False, fontsize="small")
    return figure


def traces(means: Mapping[Any, Array], r_hat: pd.Series, ax: Any) -> Any:
    """For each column, the (chains, sweeps) means of its filled values."""
    figure, axes = panels(ax, len(means))
    for own, (name, values) in zip(axes, means.items()):
        own.plot(np.arange(1, values.shape[1] + 1), values.T, linewidth=0.8, alpha=0.8, marker=".", markersize=2)
        own.set_title(text(name) + (f" (R-hat {r_hat[name]:.2f})" if np.isfinite(r_hat[name]) else ""), size="medium")
        own.set(xlabel="sweep", ylabel="mean of the filled values")
        whole_ticks(own.xaxis)
    return figure
