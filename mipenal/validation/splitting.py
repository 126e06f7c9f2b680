"""P-values that allow for the selection, by repeated sample splitting."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import run_jobs
from ..design.design import Design
from ..design.redundancy import constant_columns
from ..exceptions import DataWarning, quiet, warn
from ..fitting.fits import DesignFits
from ..fitting.options import Run
from ..report.headings import summary_heading
from ..report.summary import Cell, Number, Summary, Table
from ..results.from_fits import pool_fits
from ..results.selection import SelectionResults
from ..storage import Saveable, stored
from .procedure import Procedure


class _Split(NamedTuple):
    """What one half selects, its p-values on the other half, and what went wrong if there are none."""

    selected: list[str]
    pvalues: dict[str, float]
    failure: str | None = None


def _test(design: Design, selected: list[str]) -> dict[str, float]:
    # A rare indicator may not vary in this half. It cannot be tested, but the others can.
    varies = ~np.logical_and.reduceat(constant_columns(design), design.starts[:-1])
    terms = np.flatnonzero((np.isin(design.term_names, selected) | design.kept) & varies)
    fits = DesignFits(design, terms, design.sampling.covariance())
    if not fits.converged:
        raise ValueError(fits.notes[0])
    return pool_fits(fits).wald_test_terms().pvalue.to_dict()


def _split(procedure: Procedure, rng: np.random.Generator) -> _Split:
    design = procedure.design
    counted = design.stack.weight > 0
    half = design.folds(2, rng)
    selected: list[str] = []
    try:
        with quiet():
            selected = procedure.select(procedure.rows_of(counted & (half == 0), rng), rng).selected
            if not selected:
                return _Split(selected, {})
            other_half = procedure.imputed_design(procedure.rows_of(counted & (half == 1), rng), rng)
            return _Split(selected, _test(other_half, selected))
    except ValueError as error:
        return _Split(selected, {}, str(error))


@stored("split results")
class SplitResults(Saveable):
    """P-values from `SelectionResults.split_inference`.

    Attributes
    ----------
    pvalues : Series
        By term, already adjusted for the selection and for testing many terms. Calling real the terms at or below
        0.05 keeps the chance of any false claim at about 5% or less.
    frequency : Series
        The share of the splits that selected each term.
    pvalues_by_split : DataFrame
        Each split's p-values times its number of selected terms; 1 where a term was not selected.
    splits, failed : int
        The number of splits, and of those in which the selection or the refit did not exist.
    """

    def __init__(self, res: SelectionResults, splits: list[_Split], shares_imputations: bool) -> None:
        design = res._core.design
        names = pd.Index(design.term_names[design.candidates])
        adjusted = np.ones((len(splits), len(names)))
        counts = np.zeros(len(names))
        for row, split in zip(adjusted, splits):
            counts[names.get_indexer(split.selected)] += 1
            bonferroni = len(split.selected) * np.array(list(split.pvalues.values()))
            row[names.get_indexer(list(split.pvalues))] = np.fmin(bonferroni, 1)
        failures = Counter(split.failure for split in splits if split.failure)
        self.pvalues_by_split = pd.DataFrame(adjusted, columns=names)
        self.pvalues = pd.Series(np.minimum(2 * np.median(adjusted, axis=0), 1), index=names)
        self.frequency = pd.Series(counts / len(splits), index=names)
        self.splits = len(splits)
        self.failed = failures.total()
        self._selected = res.selected
        self._facts = summary_heading(design.record) | {
            "Splits": f"{self.splits:,}",
            "Selector": res._core.record.title,
        }
        self._facts["Covariance"] = design.sampling.covariance().kind
        self._notes = ["The p-values allow for the selection and for multiple testing (family-wise error)."]
        self._notes += design.imputation_notes
        if shares_imputations:
            self._notes.append(
                "The halves share one imputation model, which makes the p-values slightly too small. With the "
                "imputations of mipenal.impute(), each half is imputed on its own."
            )
        if failures:
            self._notes.append(
                f"In {self.failed} of {self.splits} splits a half could not be fitted, and its p-values count as 1. "
                f"The commonest cause: {failures.most_common(1)[0][0]}"
            )
            if self.failed >= self.splits / 4:
                warn(self._notes[-1], DataWarning)

    def summary_frame(self) -> pd.DataFrame:
        """Return ``frequency`` and ``pvalue`` by term, the smallest p-value first."""
        frame = pd.DataFrame({"frequency": self.frequency, "pvalue": self.pvalues})
        return frame.sort_values(["pvalue", "frequency"], ascending=[True, False], kind="stable")

    def summary(self) -> Summary:
        """Report the terms that the fit selected, and the most frequent others.

        Returns
        -------
        Summary
        """
        frame = self.summary_frame()
        main = frame.index.isin(self._selected) | (frame.pvalue < 1).to_numpy()
        shown = main | ((np.cumsum(~main) <= 20) & (frame.frequency > 0).to_numpy())
        rows: list[list[Cell]] = [
            [name, Number.fixed(share, 2), Number.pvalue(p), "yes" if name in self._selected else "no"]
            for name, share, p in frame[shown].itertuples()
        ]
        hidden = [] if shown.all() else [f"Not shown, with a p-value of 1: {np.sum(~shown):,} rarely selected terms."]
        table = Table(["", "share of splits", "adjusted p", "selected on all data"], rows)
        return Summary("Inference by sample splitting", self._facts, [table], [*hidden, *self._notes])

    def __repr__(self) -> str:
        return f"<SplitResults: {self.splits} splits of {len(self.pvalues)} terms; see summary()>"


def split_inference(res: SelectionResults, splits: int, run: Run) -> SplitResults:
    design = res._core.design
    if len(np.unique(design.units[design.stack.weight > 0])) < 4:
        raise ValueError("Splitting needs at least four subjects, or four clusters.")
    procedure = Procedure.of(res, "Splitting")
    streams = _checks.streams(run.rng, _checks.count("splits", splits))
    found = run_jobs(_split, procedure, streams, run.n_jobs, run.progress, "Splits", holds_gil=True)
    return SplitResults(res, found, procedure.shares_imputations)
