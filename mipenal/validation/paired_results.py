"""The result of comparing two models' performance."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from ..report.summary import Cell, JournalTable, Summary, Table
from ..storage import Saveable
from . import paired_text
from .drawing import draw
from .measure_cells import interval_cell, journal_cell, measure_table, value_cell
from .paired import Paired

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PerformanceComparison(Saveable):
    """Two models' measures and their paired differences, from `Performance.compare`. It holds no subject's data."""

    def __init__(self, core: Paired) -> None:
        self._core = core

    @property
    def title(self) -> str:
        """The heading of the summary."""
        findings = self._core.models[0]
        if findings.scheme is not None:
            return "Two models in internal validation"
        return "Two models on other subjects" if findings.scoring.is_new else "Apparent performance of two models"

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each measure.

        ``first`` and ``second`` are the models' values. ``difference`` is the first less the second, and ``lower`` and
        ``upper`` are the ends of its 95% interval.
        """
        return self._core.table.copy()

    def _table(self, header: list[str], cells: dict[str, list[Cell]]) -> list[Table]:
        return [measure_table([*self._core.names, *header], cells, self._core.models[0].scoring)]

    def summary(self) -> Summary:
        """Return a printable report."""
        cells: dict[str, list[Cell]] = {
            name: [*map(value_cell, values), interval_cell(lower, upper)]
            for name, (*values, lower, upper) in self._core.table.iterrows()
        }
        tables = self._table(["Difference", "95% CI"], cells)
        return Summary(self.title, paired_text.heading(self._core), tables, paired_text.notes(self._core))

    def report_table(self) -> JournalTable:
        """Return each model's measures and their differences, all with 95% intervals, as a journal prints them."""
        frames = [*(findings.table for findings in self._core.models), self._core.table]
        cells: dict[str, list[Cell]] = {
            name: [journal_cell(*frame.loc[name].iloc[-3:]) for frame in frames] for name in frames[-1].index
        }
        tables = self._table(["Difference"], cells)
        notes = ["In brackets are 95% confidence intervals.", *paired_text.notes(self._core)]
        return JournalTable(self.title, paired_text.heading(self._core), tables, notes, self.summary_frame())

    def methods_text(self) -> str:
        """Return a paragraph that states how the models were scored and compared."""
        return paired_text.methods_paragraph(self._core)

    def plot(self, kind: str = "calibration", *, ax: "Axes | None" = None, level: Hashable = None) -> "Figure":
        """Draw both models in one plot, each in its own colour and under its name.

        Parameters
        ----------
        kind : {"calibration", "roc", "decision", "selection"}
            The smoothed outcome against the predictions; the ROC curve; the net benefit of acting above each threshold
            of risk; or the share of the resamples that selected each term.
        ax : matplotlib Axes, optional
        level : optional
            Draw only this level of a multinomial outcome or, for an ordinal one, the risk of this level or a higher
            one. By default each has a panel.

        Returns
        -------
        Figure
        """
        return draw(kind, self._core.models, self._core.names, ax, level)

    def __repr__(self) -> str:
        return str(self.summary())
