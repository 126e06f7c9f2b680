"""From the findings of one model, or of two, to the arrays of their plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .. import _checks
from ..report import validation_plots as plots
from ..report.survival_plots import note_competing_events
from .curves import FALSE_POSITIVES, THRESHOLDS
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(kind: str, models: Sequence[Findings], names: Sequence[str], ax: "Axes | None") -> "Figure":
    """``names`` are those of the models in the legend. A single model needs none."""
    kind = _checks.choice("kind", kind, ("calibration", "roc", "decision", "selection"))
    if kind == "selection":
        return _selection(models, names, ax)
    figure = _curves(kind, models, names, ax)
    if any(findings.scoring.may_compete for findings in models):
        note_competing_events(ax or figure.axes[0])
    return figure


def _curves(kind: str, models: Sequence[Findings], names: Sequence[str], ax: "Axes | None") -> "Figure":
    curves = [findings.curves for findings in models if findings.curves is not None]
    if not curves:
        raise ValueError("The curves of a survival outcome are for risks by some time. Call again with horizon=.")
    scoring = models[0].scoring
    by_then = "" if scoring.horizon is None else f" by time {scoring.horizon:g}"
    true_positives = [found.true_positives for found in curves if found.true_positives is not None]
    are_risks = len(true_positives) == len(models)
    if kind == "calibration":
        if all(found.calibration is None for found in curves):
            raise ValueError("There is no calibration curve: the predictions do not vary, or separate the outcome.")
        shown = [(found.calibration, found.spread) for found in curves]
        return plots.calibration(shown, names, f"risk{by_then}" if are_risks else "mean", ax)
    if not are_risks:
        raise ValueError(f"A {kind} curve needs a binary or survival outcome. Use plot('calibration').")
    if kind == "roc":
        rows = [findings.table.loc["auc"].iloc[-3:] for findings in models]
        areas = [f"AUC{by_then} {area:.2f} ({lower:.2f}\u2013{upper:.2f})" for area, lower, upper in rows]
        return plots.roc(FALSE_POSITIVES, true_positives, names, areas, ax)
    benefits = [found.net_benefit for found in curves if found.net_benefit is not None]
    marked = scoring.thresholds.values
    return plots.decision(THRESHOLDS, benefits, names, curves[0].prevalence, marked, f"risk{by_then}", ax)


def _selection(models: Sequence[Findings], names: Sequence[str], ax: "Axes | None") -> "Figure":
    if not any(findings.selects for findings in models):
        raise ValueError("No terms were selected in resamples. plot('selection') needs validate() of a selector.")
    shares = pd.concat([findings.selection_frequency for findings in models], axis=1, sort=False)
    labels = {term: label for findings in models for term, label in findings.term_labels.items()}
    terms = [labels.get(term, term) for term in shares.index]
    if len(models) > 1:
        return plots.paired_stability(terms, shares.to_numpy().T, names, ax)
    selected = models[0].selected
    return plots.stability(
        terms, shares.to_numpy()[:, 0], None if selected is None else shares.index.isin(selected), ax
    )
