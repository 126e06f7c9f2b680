"""The results of `get_margeff` and `marginal_means`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..families.links import Link
from ..pooling import rubin
from ..report.canvas import text
from ..report.coefficients import coefficient_table
from ..report.forest import forest
from ..report.journal import estimate_text
from ..report.risk_words import COMPETING
from ..report.summary import Cell, JournalTable, Number, Summary, Table
from ..report.survival_plots import note_competing_events
from ..report.term_rows import Row
from ..results.hypotheses import coefficient_frame
from ..storage import Saveable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class MarginWords:
    """What is printed with margins. A summary has the ``heading`` and ``notes``, and a journal table the other two."""

    title: str
    quantity: str
    labels: list[str]  # of the rows
    heading: dict[str, str]
    notes: list[str]
    paper_heading: dict[str, str]
    footnotes: list[str]
    level_headings: tuple[str, ...] = ()  # an outcome with levels has all the rows again under each of these
    subject: str = ""  # what the rows are, if their labels do not say: " by smoking, against never"

    def outline(self) -> list[Row]:
        """The rows of a journal's table or a plot."""
        if not self.level_headings:
            return [Row(term=label, label=label) for label in self.labels]
        rows = []
        for heading in self.level_headings:
            rows.append(Row(term=heading, label=heading, kind="heading"))
            rows += [Row(term=heading, label=label, nested=True) for label in self.labels]
        return rows


@dataclass(frozen=True)
class MarginsCore:
    names: list[Hashable]
    pooled: rubin.Pooled  # of the logarithms, if they are ratios
    words: MarginWords
    is_ratio: bool = False
    is_tested: bool = True
    interval_link: Link | None = None  # the scale on which intervals are formed, if not that of the estimates


def _linked_interval(pooled: rubin.Pooled, link: Link, alpha: float) -> Array:
    """The usual interval of g(estimate), whose standard error is by the delta method, transformed back.

    An estimate at the end of the link's range, such as the risk before the first event, keeps its plain interval.
    """
    plain = np.column_stack(pooled.interval(alpha))
    estimate = pooled.estimate[:, None]
    with np.errstate(all="ignore"):
        centre = link.apply(estimate)
        ends = link.inverse(centre + (plain - estimate) / link.derivative(centre))
    return np.where(np.isfinite(centre), ends, plain)


@dataclass(frozen=True, repr=False)
class Margins(Saveable):
    """Pooled margins, from `PooledResults.get_margeff` or `PooledResults.marginal_means`.

    Ratios are pooled and tested as logarithms, and reported as ratios. The interval of a risk is formed on the logit
    scale, so it stays between 0 and 1.

    An ordinal or multinomial outcome has all the rows for each of its levels in turn, named as in ``"[mild] age"``.
    """

    _core: MarginsCore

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
        return pd.Series(self._core.pooled.pvalues, index=self._core.names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals of level ``1 - alpha``, with the lower end in column 0."""
        return self.summary_frame(alpha=alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns of `PooledResults.summary_frame`, with ``estimate`` first."""
        frame = coefficient_frame(self._core.names, self._core.pooled, alpha, self._core.is_ratio).rename_axis(
            columns=None
        )
        frame = frame.rename(columns={frame.columns[0]: "estimate"})
        if self._core.interval_link is not None:
            frame[["lower", "upper"]] = _linked_interval(self._core.pooled, self._core.interval_link, alpha)
        return frame.assign(**{"std err": frame["std err"] * frame.estimate}) if self._core.is_ratio else frame

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """Return a printable report."""
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        words = self._core.words
        names = [str(name) for name in self._core.names]
        table = coefficient_table(names, self._core.pooled, alpha, words.quantity if self._core.is_ratio else None)
        for row, ends in zip(table.rows, self.conf_int(alpha).to_numpy()):
            row[-3:-1] = map(Number.estimate, ends)
        shown = [j for j, name in enumerate(table.header) if self._core.is_tested or name not in ("t", "P>|t|")]
        header = ["", words.quantity, *(table.header[j] for j in shown[2:])]
        return Summary(
            words.title, words.heading, [Table(header, [[row[j] for j in shown] for row in table.rows])], words.notes
        )

    def report_table(self, *, alpha: float = 0.05) -> JournalTable:
        """Return the estimates as a journal prints them, with the data's labels."""
        words = self._core.words
        frame = self.summary_frame(alpha=alpha)
        cells = (
            [Number.phrase(estimate_text(row.estimate, row.lower, row.upper)), Number.pvalue(row["P>|t|"])]
            for _, row in frame.iterrows()
        )
        outline = words.outline()
        rows: list[list[Cell]] = [[row.label, *(["", ""] if row.kind == "heading" else next(cells))] for row in outline]
        groups = tuple((place, len(words.labels)) for place, row in enumerate(outline) if row.kind == "heading")
        header = ["", f"{words.quantity.capitalize()} ({100 * (1 - alpha):g}% CI)", "P"][: 2 + self._core.is_tested]
        table = Table(header, [row[: len(header)] for row in rows], groups=groups)
        return JournalTable(words.title, words.paper_heading, [table], words.footnotes, frame)

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Draw the estimates with their intervals."""
        words = self._core.words
        rows = words.outline()
        values = np.full((len(rows), 3), np.nan)
        values[[row.kind != "heading" for row in rows]] = self.summary_frame(alpha=alpha)[
            ["estimate", "lower", "upper"]
        ]
        figure = forest(rows, {"": values}, words.quantity if self._core.is_ratio else None, ax, alpha)
        (ax or figure.axes[0]).set_xlabel(words.quantity + text(words.subject))
        if COMPETING in words.footnotes:
            note_competing_events(ax or figure.axes[0])
        return figure

    def __repr__(self) -> str:
        return str(self.summary())
