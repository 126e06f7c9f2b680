"""The results of `performance` and `validate`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _checks
from ..report import validation_plots as plots
from ..report.summary import Cell, Number, Summary, Table
from ..report.survival_plots import note_competing_events
from ..storage import Saveable
from . import validation_text
from .curves import FALSE_POSITIVES, THRESHOLDS, Curves
from .measures import MEASURES
from .scheme import Scheme, Scoring

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_TERMS = 20


def _cell(value: float) -> Cell:
    if np.isnan(value):
        return Number(value, "not defined")
    return Number.fixed(value if abs(value) >= 5e-4 else abs(value), 3)


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """The figures of a validation, and the record of how they were found. No subject's data are among them.

    Attributes
    ----------
    scheme : Scheme or None
        None if nothing was resampled.
    selection_frequency : Series or None
        By term, the share of the resamples that selected it; ``term_labels`` has the words for these terms.
    """

    table: pd.DataFrame
    curves: Curves | None
    scoring: Scoring
    scheme: Scheme | None = None
    selection_frequency: pd.Series | None = None
    term_labels: dict[str, str] = field(default_factory=dict)

    @cached_property
    def heading(self) -> dict[str, str]:
        return validation_text.heading(self.scoring, self.scheme)

    @cached_property
    def notes(self) -> list[str]:
        return validation_text.notes(self.scoring, self.scheme)

    @cached_property
    def methods_paragraph(self) -> str:
        assert self.scheme is not None
        return validation_text.methods_paragraph(self.scoring, self.scheme, self.table.index)


class Performance(Saveable):
    """Discrimination and calibration, from ``performance``. It holds no subject's data."""

    def __init__(self, core: Findings) -> None:
        self._core = core

    @property
    def title(self) -> str:
        """The heading of the summary."""
        if self._core.scheme is not None:
            return "Internal validation"
        return "Performance on other subjects" if self._core.scoring.is_new else "Apparent performance"

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each measure, with the ends of its 95% interval in ``lower`` and ``upper``."""
        return self._core.table.copy()

    def _tables(self) -> list[Table]:
        table = self._core.table
        rows: list[list[Cell]] = []
        for name, (*values, lower, upper) in table.iterrows():
            interval = "" if np.isnan(lower) else Number.interval(_cell(lower), _cell(upper))
            rows.append([MEASURES[name].label, *map(_cell, values), interval])
        return [Table(["", *(name.title() for name in table.columns[:-2]), "95% CI"], rows)]

    def summary(self) -> Summary:
        """Return a printable report."""
        return Summary(self.title, self._core.heading, self._tables(), self._core.notes)

    def plot(self, kind: str = "calibration", *, ax: "Axes | None" = None) -> "Figure":
        """Draw a curve. Those of a validation come from predictions of subjects that the model had not seen.

        Parameters
        ----------
        kind : {"calibration", "roc", "decision"}
            The smoothed outcome against the predictions, with its 95% band and their spread; the ROC curve; or the net
            benefit of acting above each threshold of risk. The last two need a binary or survival outcome.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure
        """
        figure = self._draw(_checks.choice("kind", kind, ("calibration", "roc", "decision")), ax)
        if self._core.scoring.may_compete:
            note_competing_events(ax or figure.axes[0])
        return figure

    def _draw(self, kind: str, ax: "Axes | None") -> "Figure":
        if (curves := self._core.curves) is None:
            raise ValueError("The curves of a survival outcome are for risks by some time. Call again with horizon=.")
        horizon = self._core.scoring.horizon
        by_then = "" if horizon is None else f" by time {horizon:g}"
        if kind == "calibration":
            if curves.calibration is None:
                raise ValueError("There is no calibration curve: the predictions do not vary, or separate the outcome.")
            quantity = "mean" if curves.true_positives is None else f"risk{by_then}"
            return plots.calibration(curves.calibration, curves.spread, quantity, ax)
        if curves.true_positives is None or curves.net_benefit is None:
            raise ValueError(f"A {kind} curve needs a binary or survival outcome. Use plot('calibration').")
        if kind == "roc":
            *_, area, lower, upper = self._core.table.loc["auc"]
            return plots.roc(
                FALSE_POSITIVES, curves.true_positives, f"AUC{by_then} {area:.2f} ({lower:.2f}\u2013{upper:.2f})", ax
            )
        return plots.decision(THRESHOLDS, curves.net_benefit, curves.prevalence, f"risk{by_then}", ax)

    def __repr__(self) -> str:
        return str(self.summary())


class Validation(Performance):
    """The performance to expect on new subjects, from ``validate``. It has everything of `Performance`."""

    @property
    def _scheme(self) -> Scheme:
        assert self._core.scheme is not None
        return self._core.scheme

    @property
    def selection_frequency(self) -> pd.Series:
        """By term, the share of the resamples that selected it."""
        return self._core.selection_frequency

    @property
    def resamples(self) -> int:
        """The number of times that the analysis was repeated."""
        return self._scheme.resamples

    @property
    def failures(self) -> list[str]:
        """The cause of each resample that failed."""
        return list(self._scheme.failures)

    @property
    def failed(self) -> int:
        """The number of resamples that failed."""
        return len(self._scheme.failures)

    def methods_text(self) -> str:
        """Return a paragraph that states how the model was validated."""
        return self._core.methods_paragraph

    def _tables(self) -> list[Table]:
        shares = self.selection_frequency.sort_values(ascending=False, kind="stable")
        shares = shares[shares > 0]
        if not self._scheme.selects or shares.empty:
            return super()._tables()
        labels = self._core.term_labels
        rows: list[list[Cell]] = [[labels.get(name, name), Number.fixed(share, 2)] for name, share in shares.items()]
        caption = f"The {MAX_TERMS} most frequent of {len(rows):,} terms." if len(rows) > MAX_TERMS else ""
        return [*super()._tables(), Table(["Term", "Share of resamples that selected it"], rows[:MAX_TERMS], caption)]
