"""The results of double selection."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from ... import _checks
from ..._typing import Array
from ...pooling import rubin
from ...report.coefficients import coefficient_table
from ...report.headings import summary_heading
from ...report.summary import Cell, Number, Summary, Table
from ...results.hypotheses import TEST_COLUMNS, coefficient_frame
from ...results.selection import SelectionResults
from ...results.selection_core import Selection
from .adjusted import Adjusted

CLAIMS = (
    "The p-values and intervals allow for the choice of the controls, provided that few terms matter. Each is for a "
    "term given all the other candidates, and is no causal effect unless those hold every confounder and no mediator."
)
AMONG_MANY = (
    "Claim a term at holm <= 0.05 to keep the chance of any false claim at 5%, or by its qvalue to bound their share. "
    "The intervals are for one term at a time: those of terms that were picked for their size are still too optimistic."
)


def holm(pvalues: Array) -> Array:
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(order)]


def qvalues(pvalues: Array) -> Array:
    """Benjamini and Hochberg's."""
    order = np.argsort(-pvalues, kind="stable")
    adjusted = np.minimum.accumulate(pvalues[order] * len(pvalues) / np.arange(len(pvalues), 0, -1))
    return adjusted[np.argsort(order)]


def _joined(adjusted: list[Adjusted], equations: int) -> rubin.Pooled:
    """The terms' estimates as they are reported, equation by equation."""
    parts = [rubin.pool_scalars(fit.estimates, fit.variances, fit.df_complete) for fit in adjusted]
    names = [field.name for field in fields(rubin.Pooled) if field.name != "null"]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return rubin.Pooled(**{name: values.reshape(-1, equations).T.ravel() for name, values in joined.items()})


class DoubleSelectionResults(SelectionResults):
    """Tests that allow for the selection. It has everything of `SelectionResults`, and the following.

    ``params`` and ``predict`` are those of the selected terms' refit. To report a term, use `effects`.

    Attributes
    ----------
    controls : dict
        By tested term, the terms that it was adjusted for.
    """

    def __init__(self, selection: Selection, adjusted: dict[int, Adjusted]) -> None:
        claims = (CLAIMS, AMONG_MANY) if len(adjusted) > 1 else (CLAIMS,)
        tested = np.array(list(adjusted), np.intp)
        super().__init__(replace(selection, estimate_label=None, claims=claims, tested_terms=tested))
        design = selection.design
        names = design.term_names
        self._effects = _joined(list(adjusted.values()), design.layout.equations)
        self._tests = np.array([fit.test for fit in adjusted.values()])
        self.controls = {
            names[t]: [names[c] for c in fit.controls if c >= design.has_intercept] for t, fit in adjusted.items()
        }

    @property
    def _tested_terms(self) -> Array:
        assert self._core.tested_terms is not None
        return self._core.tested_terms

    @property
    def tests(self) -> pd.DataFrame:
        """By tested term: the columns of `PooledResults.wald_test_terms`, then ``holm`` and ``qvalue``."""
        frame = pd.DataFrame(self._tests, index=list(self.controls), columns=TEST_COLUMNS).astype({"df_num": int})
        return frame.assign(holm=holm(self._tests[:, -1]), qvalue=qvalues(self._tests[:, -1]))

    @property
    def effects(self) -> pd.DataFrame:
        """`summary_frame` with its defaults."""
        return self.summary_frame()

    def summary_frame(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each tested column's estimate beside its term's controls, as `PooledResults.summary_frame` does."""
        names = self._core.design.layout.of(self._tested_terms).names
        return coefficient_frame(names, self._effects, alpha, exponentiate)

    def _tests_table(self, shown: Array) -> Table:
        rows: list[list[Cell]] = [
            [name, Number.fixed(row.statistic, 2), Number.whole(row.df_num), Number.whole(len(self.controls[name]))]
            + [Number.pvalue(value) for value in (row.pvalue, row.holm, row.qvalue)]
            for name, row in self.tests[shown].iterrows()
        ]
        return Table(["term", "F", "df", "controls", "P>F", "holm", "qvalue"], rows)

    def summary(self, *, exponentiate: bool = False, alpha: float = 0.05, max_terms: int | None = 50) -> Summary:
        """Report each tested term. The arguments are those of `SelectionResults.summary`."""
        design = self._core.design
        ratio = design.record.ratio_name if _checks.flag("exponentiate", exponentiate) else None
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        limit = len(self.controls) if max_terms is None else _checks.count("max_terms", max_terms)
        shown = np.argsort(np.argsort(self._tests[:, -1], kind="stable")) < limit
        table = coefficient_table(list(self.effects.index), self._effects, alpha, ratio)
        by_row = np.tile(np.repeat(shown, design.widths[self._tested_terms]), design.layout.equations)
        rows = [row for row, show in zip(table.rows, by_row) if show]
        caption = "" if shown.all() else f"The {limit:,} smallest p-values of {len(shown):,}; max_terms=None lists all."
        notes = [f"Selected: {_checks.listing(self.selected, 20) or 'nothing'}."]
        if len(self.controls) <= 3:
            notes = [
                f"{name} is adjusted for {_checks.listing(controls, 20) or 'nothing'}."
                for name, controls in self.controls.items()
            ]
        tables = [Table(table.header, rows, caption), self._tests_table(shown)]
        return Summary(
            self._core.record.title,
            summary_heading(design.record) | self._core.record.heading(),
            tables,
            [*notes, *self._core.notes, *self._core.cautions(), *self._core.claims],
        )
