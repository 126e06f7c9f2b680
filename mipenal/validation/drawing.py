"""From the findings of one model, or of two, to the arrays of their plots."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .. import _checks
from ..report import validation_plots as plots
from ..report.canvas import text
from ..report.survival_plots import note_competing_events
from .curves import FALSE_POSITIVES, THRESHOLDS, Curves
from .events import LevelEvent
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(kind: str, models: Sequence[Findings], names: Sequence[str], ax: "Axes | None", level: Hashable) -> "Figure":
    """``names`` are those of the models in the legend. A single model needs none."""
    kind = _checks.choice("kind", kind, ("calibration", "roc", "decision", "selection"))
    levels = models[0].scoring.levels
    events = levels.events() if level is None else [levels.event_of(level)]
    if kind == "selection":
        return _selection(models, names, ax)
    if events:
        return _events(kind, models, names, ax, events)
    figure = _curves(kind, models, names, ax)
    if any(findings.scoring.may_compete for findings in models):
        note_competing_events(ax or figure.axes[0])
    return figure


def _events(
    kind: str, models: Sequence[Findings], names: Sequence[str], ax: "Axes | None", events: Sequence[LevelEvent]
) -> "Figure":
    """A panel for each level or cut."""
    if len({findings.scoring.levels.are_ordered for findings in models}) > 1:
        raise ValueError(
            "An ordinal model has curves for cuts, and a multinomial one for levels. Plot each model's own results."
        )
    if len(events) == 1:
        return _curves(kind, models, names, ax, events[0])
    if ax is not None:
        raise ValueError(f"One Axes takes the curves of one level. Name it, as in level={events[-1].level!r}.")
    figure, axes = plots.event_panels(len(events))
    for event, panel in zip(events, axes):
        if (lack := _lack(kind, [findings.event_curves[event.name] for findings in models], True)) is None:
            _curves(kind, models, names, panel, event)
        else:
            plots.empty_panel(panel, f"Outcome {event.words}: {lack}")
    return figure


def _lack(kind: str, curves: Sequence[Curves], is_event: bool) -> str | None:
    """Why there is nothing to draw, if so."""
    if is_event and curves[0].prevalence in (0, 1):
        return "nobody who was scored has it" if curves[0].prevalence == 0 else "everybody who was scored has it"
    if kind == "calibration" and all(found.calibration is None for found in curves):
        return "the predictions do not vary, or separate the outcome"
    return None


def _curves(
    kind: str, models: Sequence[Findings], names: Sequence[str], ax: "Axes | None", event: LevelEvent | None = None
) -> "Figure":
    by_model = [findings.curves if event is None else findings.event_curves[event.name] for findings in models]
    curves = [found for found in by_model if found is not None]
    if not curves:
        raise ValueError("The curves of a survival outcome are for risks by some time. Call again with horizon=.")
    scoring = models[0].scoring
    by_then = "" if scoring.horizon is None else f" by time {scoring.horizon:g}"
    true_positives = [found.true_positives for found in curves if found.true_positives is not None]
    are_risks = len(true_positives) == len(models)
    which = by_then if event is None else f" of {text(event.words)}"
    if (lack := _lack(kind, curves, event is not None)) is not None:
        for_event = "" if event is None else f" for the outcome {event.words}"
        raise ValueError(f"There is no {kind} curve{for_event}: {lack}.")
    if kind == "calibration":
        shown = [(found.calibration, found.spread) for found in curves]
        return plots.calibration(shown, names, f"risk{which}" if are_risks else "mean", ax)
    if not are_risks:
        raise ValueError(f"A {kind} curve needs a binary or survival outcome. Use plot('calibration').")
    if kind == "roc":
        rows = [findings.table.loc["auc" if event is None else event.row("auc")].iloc[-3:] for findings in models]
        colon = "" if event is None else ":"
        areas = [f"AUC{which}{colon} {area:.2f} ({lower:.2f}\u2013{upper:.2f})" for area, lower, upper in rows]
        return plots.roc(FALSE_POSITIVES, true_positives, names, areas, ax)
    benefits = [found.net_benefit for found in curves if found.net_benefit is not None]
    marked = scoring.thresholds.values
    return plots.decision(THRESHOLDS, benefits, names, curves[0].prevalence, marked, f"risk{which}", ax)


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
