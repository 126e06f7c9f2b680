"""Plots of fits: names and arrays in, a figure out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .canvas import BLUE, COLOURS, GREY, RED, height, name_rows, panels, text, whole_ticks
from .summary import Number


def _alpha_axis(ax: Any, chosen: float | None) -> None:
    ax.set_xscale("log")
    ax.set_xlabel("alpha (the penalty weakens to the right)")
    if chosen:
        ax.axvline(chosen, color="black", linestyle=":", linewidth=1.2, label=f"chosen alpha, {chosen:.3g}")
    ax.xaxis.set_inverted(True)


def _falling(alphas: Array) -> Array:
    """The positions of the alphas that a log axis can show, in order."""
    return np.argsort(-alphas)[: np.count_nonzero(alphas)]


def path(alphas: Array, effects: Array, names: Sequence[str], named: Array, chosen: float | None, ax: Any) -> Any:
    """``effects`` is (alphas, terms). The ``named`` terms get a colour and a legend entry, as far as those reach."""
    figure, (ax,) = panels(ax, size=(8, 4.5))
    at, named, marker = _falling(alphas), named[: 2 * len(COLOURS)], "o" if len(alphas) < 3 else None
    others = np.setdiff1d(np.flatnonzero(effects.any(axis=0)), named)
    for k, t in enumerate(named):
        style = {"color": COLOURS[k % len(COLOURS)], "linestyle": "-" if k < len(COLOURS) else "--"}
        ax.plot(alphas[at], effects[at, t], label=text(names[t]), marker=marker, zorder=3, **style)
    if len(others):
        lines = ax.plot(alphas[at], effects[np.ix_(at, others)], color=GREY, linewidth=0.8, marker=marker)
        lines[0].set_label("other terms")
    ax.axhline(0, color="black", linewidth=0.6)
    _alpha_axis(ax, chosen)
    ax.set_ylabel("standardised coefficient\n(size, for a term of several columns)")
    if len(named) or len(others) or chosen:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def tuning(
    alphas: Array, score: Array, se: Array | None, sizes: Array, label: str, chosen: float | None, ax: Any
) -> Any:
    figure, (ax,) = panels(ax)
    at = _falling(alphas)
    at = at[np.isfinite(score[at])]
    ax.plot(alphas[at], score[at], color=BLUE, marker="o" if len(at) < 20 else None)
    if se is not None:
        ax.fill_between(alphas[at], (score - se)[at], (score + se)[at], color=BLUE, alpha=0.2, lw=0, label="± 1 SE")
    best = np.argmin(score)
    ax.plot(alphas[best], score[best], "o", color=RED, label="minimum")
    _alpha_axis(ax, chosen)
    ax.set_ylabel(label)
    ticks, top = at[:: max(len(at) // 9, 1)], ax.secondary_xaxis("top")
    top.set_xticks(alphas[ticks], sizes[ticks])
    top.minorticks_off()
    top.set_xlabel("terms in the model")
    ax.legend(frameon=False, fontsize="small")
    return figure


def _ratio_ticks(low: float, high: float) -> Array:
    """Round steps that divide one, so that the line of no effect has a label."""
    from matplotlib.ticker import MaxNLocator

    return np.union1d(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high).round(12), [1])


def forest(names: Sequence[Any], fits: Mapping[str, Array], ratio: str | None, ax: Any, outcome: str = "") -> Any:
    """Each fit has a row of estimate, lower and upper end for each name. One fit gets its numbers printed too."""
    figure, (ax,) = panels(ax, size=(8, height(len(names) * max(1, 0.5 * len(fits)))))
    for k, (label, values) in enumerate(fits.items()):
        at, colour = np.arange(len(names)) + (k - (len(fits) - 1) / 2) * 0.7 / len(fits), COLOURS[k % len(COLOURS)]
        ax.hlines(at, values[:, 1], values[:, 2], color=colour)
        ax.plot(values[:, 0], at, "so^Dv"[k % 5], color=colour, markersize=4.5, label=text(label))
    ax.axvline(1 if ratio else 0, color="grey", linewidth=0.8, zorder=0)
    if ratio:
        ax.set_xscale("log")
        limits = ax.get_xlim()
        span = np.ptp(np.log10(limits))
        if span < 0.9:
            ax.set_xticks([t for t in _ratio_ticks(*limits) if limits[0] <= t <= limits[1]])
        elif span < 3:
            ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    name_rows(ax, names, "No term was selected")
    ax.set_xlabel(f"{ratio or 'coefficient'}{outcome and f' for {text(outcome)}'}, with its confidence interval")
    if len(fits) > 1:
        for row in range(0, len(names), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="#F2F2F2", zorder=-1, linewidth=0)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return figure
    for row, own in enumerate(values):
        estimate, lower, upper = (Number.estimate(value, 4 if abs(value - 1) < 5e-4 else 3).text for value in own)
        label = estimate if np.isnan(own[1]) else f"{estimate}  ({lower}, {upper})"
        ax.text(1.02, row, label, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    return figure


def probabilities(names: Sequence[str], shares: Array, selected: Array, threshold: float | None, ax: Any) -> Any:
    order = np.argsort(-shares, kind="stable")[: max(30, selected.sum() + 5)]
    figure, (ax,) = panels(ax, size=(7, height(len(order))))
    for inside, colour, label in ((True, BLUE, "selected"), (False, GREY, "not selected")):
        if len(rows := np.flatnonzero(selected[order] == inside)):
            ax.barh(rows, shares[order][rows], color=colour, label=label)
    if threshold:
        ax.axvline(threshold, color="black", linestyle=":", label=f"threshold, {threshold:g}")
    name_rows(ax, [names[t] for t in order], "There are no terms")
    ax.set_xlim(0, 1)
    hidden = f" (the highest {len(order)} of {len(names):,} terms)" if len(order) < len(names) else ""
    ax.set_xlabel(f"selection probability{hidden}")
    if len(order):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def steps(actions: Sequence[str], terms: Sequence[str], pvalues: Array, limits: Mapping[str, float], ax: Any) -> Any:
    """A row per step. P-values below 1e-12 stand at the edge, so that those near the limits can be told apart."""
    figure, (ax,) = panels(ax, size=(7, height(len(terms))))
    for action, colour, marker in (("add", BLUE, "o"), ("drop", RED, "s"), ("reject", "grey", "X")):
        if rows := [row for row, own in enumerate(actions) if own == action]:
            ax.plot(np.maximum(pvalues[rows], 1e-12), rows, marker, color=colour, label=action, clip_on=False)
    for (label, limit), style in zip(limits.items(), (":", "--")):
        ax.axvline(max(limit, 1e-12), color="black", linestyle=style, linewidth=1, label=f"{label}, {limit:g}")
    ax.set_xscale("log")
    ax.set_xlim(right=1)
    name_rows(ax, [f"{k}. {a} {term}" for k, (a, term) in enumerate(zip(actions, terms), 1)], "No step was taken")
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_xlabel("p-value at the step" + (" (cut off at 1e-12)" if (pvalues < 1e-12).any() else ""))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def rounds(series: Mapping[str, Array], ax: Any) -> Any:
    """A panel for each series; on given axes, the first alone."""
    figure, axes = panels(ax, len(series))
    for own, (label, values) in zip(axes, series.items()):
        own.plot(np.arange(1, len(values) + 1), values, color=BLUE, linewidth=1)
        own.set(xlabel="round", ylabel=label)
        whole_ticks(own.xaxis)
    return figure
