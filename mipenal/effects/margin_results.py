"""The results of `get_margeff` and `marginal_means`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .. import _checks
from ..pooling import rubin
from ..report.coefficients import coefficient_table
from ..report.forest import forest
from ..report.journal import estimate_text
from ..report.summary import Cell, JournalTable, Number, Summary, Table
from ..report.term_rows import Row
from ..results.hypotheses import coefficient_frame
from ..storage import Saveable, stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@stored("margins")
@dataclass(frozen=True, repr=False)
class Margins(Saveable):
    """Pooled margins, from `PooledResults.get_margeff` or `PooledResults.marginal_means`.

    Ratios are pooled and tested as logarithms, and reported as ratios.
    """

    _names: list[Hashable]
    _pooled: rubin.Pooled
    _quantity: str
    _is_ratio: bool
    _is_tested: bool
    _title: str
    _facts: dict[str, str]
    _notes: list[str]
    _labels: list[str]  # of the rows

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self.summary_frame()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, by the delta method."""
        return self.summary_frame()["std err"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero or, for ratios, one."""
        return pd.Series(self._pooled.pvalues, index=self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals of level ``1 - alpha``, with the lower end in column 0."""
        return self.summary_frame(alpha=alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns of `PooledResults.summary_frame`, with ``estimate`` first."""
        frame = coefficient_frame(self._names, self._pooled, alpha, self._is_ratio).rename_axis(columns=None)
        frame = frame.rename(columns={frame.columns[0]: "estimate"})
        return frame.assign(**{"std err": frame["std err"] * frame.estimate}) if self._is_ratio else frame

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """Return a printable report."""
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        names = [str(name) for name in self._names]
        table = coefficient_table(names, self._pooled, alpha, self._quantity if self._is_ratio else None)
        shown = [j for j, name in enumerate(table.header) if self._is_tested or name not in ("t", "P>|t|")]
        header = ["", self._quantity, *(table.header[j] for j in shown[2:])]
        return Summary(
            self._title, self._facts, [Table(header, [[row[j] for j in shown] for row in table.rows])], self._notes
        )

    def report_table(self, *, alpha: float = 0.05) -> JournalTable:
        """Return the estimates as a journal prints them, with the data's labels."""
        frame = self.summary_frame(alpha=alpha)
        rows: list[list[Cell]] = [
            [label, Number.phrase(estimate_text(own.estimate, own.lower, own.upper)), Number.pvalue(own["P>|t|"])]
            for label, (_, own) in zip(self._labels, frame.iterrows())
        ]
        header = ["", f"{self._quantity.capitalize()} ({100 * (1 - alpha):g}% CI)", "P"][: 2 + self._is_tested]
        facts = {name: text for name, text in self._facts.items() if name in ("Subjects", "Imputations", "Horizon")}
        table = Table(header, [row[: len(header)] for row in rows])
        return JournalTable(self._title, facts, [table], self._notes, frame)

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Draw the estimates with their intervals."""
        values = self.summary_frame(alpha=alpha)[["estimate", "lower", "upper"]].to_numpy()
        rows = [Row(term=label, label=label) for label in self._labels]
        figure = forest(rows, {"": values}, self._quantity if self._is_ratio else None, ax, alpha)
        (ax or figure.axes[0]).set_xlabel(self._quantity)
        return figure

    def __repr__(self) -> str:
        return str(self.summary())
