"""The results of `performance` and `validate`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _checks
from ..report import validation_plots as plots
from ..report.summary import Cell, Number, Summary, Table
from ..storage import Saveable, stored
from .curves import FALSE_POSITIVES, THRESHOLDS, Curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LABELS = {
    "auc": "AUC",
    "concordance": "Concordance",
    "brier": "Brier score",
    "scaled_brier": "Scaled Brier score",
    "calibration_intercept": "Calibration intercept",
    "calibration_slope": "Calibration slope",
    "observed_expected": "Observed / expected",
    "rsquared": "R-squared",
    "rmse": "Root mean squared error",
    "deviance": "Mean deviance",
}
MAX_TERMS = 20


def _cell(value: float) -> Cell:
    if np.isnan(value):
        return Number(value, "not defined")
    return Number.fixed(value if abs(value) >= 5e-4 else abs(value), 3)


@stored("performance")
@dataclass(frozen=True, repr=False, eq=False)
class Performance(Saveable):
    """Discrimination and calibration, from ``performance``. It holds no subject's data.

    Attributes
    ----------
    title : str
    """

    _table: pd.DataFrame
    _curves: Curves | None
    title: str
    _facts: dict[str, str]
    _notes: list[str]

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each measure, with the ends of its 95% interval in ``lower`` and ``upper``."""
        return self._table.copy()

    def _tables(self) -> list[Table]:
        rows: list[list[Cell]] = []
        for name, (*values, lower, upper) in self._table.iterrows():
            interval = "" if np.isnan(lower) else Number.interval(_cell(lower), _cell(upper))
            rows.append([LABELS[name], *map(_cell, values), interval])
        return [Table(["", *(name.title() for name in self._table.columns[:-2]), "95% CI"], rows)]

    def summary(self) -> Summary:
        """Return a printable report."""
        return Summary(self.title, self._facts, self._tables(), self._notes)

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
        kind = _checks.choice("kind", kind, ("calibration", "roc", "decision"))
        if (curves := self._curves) is None:
            raise ValueError("The curves of a Cox model are for risks by some time. Call again with horizon=.")
        by_then = f" by time {self._facts['Horizon']}" if "Horizon" in self._facts else ""
        if kind == "calibration":
            if curves.calibration is None:
                raise ValueError("There is no calibration curve: the predictions do not vary, or separate the outcome.")
            quantity = "mean" if curves.true_positives is None else f"risk{by_then}"
            return plots.calibration(curves.calibration, curves.spread, quantity, ax)
        if curves.true_positives is None or curves.net_benefit is None:
            raise ValueError(f"A {kind} curve needs a binary or survival outcome. Use plot('calibration').")
        if kind == "roc":
            *_, area, lower, upper = self._table.loc["auc"]
            return plots.roc(
                FALSE_POSITIVES, curves.true_positives, f"AUC{by_then} {area:.2f} ({lower:.2f}\u2013{upper:.2f})", ax
            )
        return plots.decision(THRESHOLDS, curves.net_benefit, curves.prevalence, f"risk{by_then}", ax)

    def __repr__(self) -> str:
        return str(self.summary())


@stored("validation")
@dataclass(frozen=True, repr=False, eq=False)
class Validation(Performance):
    """The performance to expect on new subjects, from ``validate``. It has everything of `Performance`.

    Attributes
    ----------
    selection_frequency : Series
        By term, the share of the resamples that selected it.
    resamples : int
    failures : list of str
        Why each of the resamples failed that did.
    """

    selection_frequency: pd.Series = field(kw_only=True)
    resamples: int = field(kw_only=True)
    failures: list[str] = field(kw_only=True)
    selects: bool = field(kw_only=True)
    statement: str = field(kw_only=True)
    labels: dict[str, str] = field(kw_only=True)  # by term

    @property
    def failed(self) -> int:
        """The number of resamples that failed."""
        return len(self.failures)

    def methods_text(self) -> str:
        """Return a paragraph that states how the model was validated."""
        return self.statement

    def _tables(self) -> list[Table]:
        shares = self.selection_frequency.sort_values(ascending=False, kind="stable")
        rows: list[list[Cell]] = [
            [self.labels.get(name, name), Number.fixed(share, 2)] for name, share in shares[shares > 0].items()
        ]
        caption = f"The {MAX_TERMS} most frequent of {len(rows):,} terms." if len(rows) > MAX_TERMS else ""
        frequency = Table(["Term", "Share of resamples that selected it"], rows[:MAX_TERMS], caption)
        return super()._tables() + [frequency] * (self.selects and bool(rows))
