"""P-values that allow for the selection, by repeated sample splitting."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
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
from ..report.record import Record
from ..report.summary import Cell, Number, Summary, Table
from ..results.from_fits import pool_fits
from ..results.selection_core import Selection
from ..storage import Saveable
from .procedure import Procedure
from .validation_text import MAPPED

MAX_OTHERS = 20  # rows of a summary for terms that were neither selected nor significant


class _Split(NamedTuple):
    """What one half selects, its p-values on the other half, and what went wrong if there are none."""

    selected: list[str]
    pvalues: dict[str, float]
    failure: str | None = None


def _test(design: Design, selected: list[str]) -> dict[str, float]:
    # A rare indicator may not vary in this half. It cannot be tested, but the others can.
    varies = ~np.logical_and.reduceat(constant_columns(design), design.starts[:-1])
    terms = np.flatnonzero((np.isin(design.term_names, selected) | design.kept) & varies)
    fits = DesignFits(design, terms, design.covariance())
    if fits.fit.failure is not None:
        raise ValueError(fits.fit.failure)
    return pool_fits(fits).wald_test_terms().pvalue.to_dict()


def _split(procedure: Procedure, rng: np.random.Generator) -> _Split:
    counted = procedure.design.sample.ever_counted
    half = procedure.design.folds(2, rng)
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Splitting:
    """What the splits found, and the record of how they were made. No subject's data are among it.

    Attributes
    ----------
    adjusted : DataFrame
        By split and term, the p-value times the number of selected terms.
    selected : tuple of str
        The terms that were selected on all data.
    shares_imputations : bool
        Whether the halves took their rows of the given imputations, and were not imputed apart.
    failures : tuple of str
        The cause of each split that failed.
    """

    adjusted: pd.DataFrame
    frequency: pd.Series
    selected: tuple[str, ...]
    model: Record
    selector: str
    shares_imputations: bool
    failures: tuple[str, ...]
    imputation_notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()  # of the standard errors

    @cached_property
    def heading(self) -> dict[str, str]:
        return summary_heading(self.model) | {"Splits": f"{len(self.adjusted):,}", "Selector": self.selector}

    @property
    def failure_note(self) -> str:
        return (
            f"In {len(self.failures)} of {len(self.adjusted)} splits a half could not be fitted, and its p-values "
            f"count as 1. The commonest cause: {Counter(self.failures).most_common(1)[0][0]}"
        )

    @cached_property
    def notes(self) -> list[str]:
        notes = ["The p-values allow for the selection and for multiple testing (family-wise error)."]
        notes += [*self.cautions, *self.imputation_notes]
        if self.shares_imputations:
            notes.append(
                "The halves share one imputation model, which makes the p-values slightly too small. With the "
                "imputations of mipenal.impute(), each half is imputed on its own."
            )
        return [*notes, self.failure_note] if self.failures else notes


class SplitResults(Saveable):
    """P-values from `SelectionResults.split_inference`."""

    def __init__(self, core: Splitting) -> None:
        self._core = core

    @property
    def pvalues(self) -> pd.Series:
        """By term, the p-value adjusted for the selection and for testing many terms.

        Calling real the terms at or below 0.05 keeps the chance of any false claim at about 5% or less.
        """
        return (2 * self._core.adjusted.median()).clip(upper=1)

    @property
    def frequency(self) -> pd.Series:
        """By term, the share of the splits that selected it."""
        return self._core.frequency

    @property
    def pvalues_by_split(self) -> pd.DataFrame:
        """Each split's p-values times its number of selected terms; 1 where a term was not selected."""
        return self._core.adjusted

    @property
    def splits(self) -> int:
        """The number of splits."""
        return len(self._core.adjusted)

    @property
    def failed(self) -> int:
        """The number of splits in which the selection or the refit did not exist."""
        return len(self._core.failures)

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
        core = self._core
        frame = self.summary_frame()
        main = frame.index.isin(core.selected) | (frame.pvalue < 1).to_numpy()
        shown = main | ((np.cumsum(~main) <= MAX_OTHERS) & (frame.frequency > 0).to_numpy())
        rows: list[list[Cell]] = [
            [name, Number.fixed(share, 2), Number.pvalue(p), "yes" if name in core.selected else "no"]
            for name, share, p in frame[shown].itertuples()
        ]
        hidden = [] if shown.all() else [f"Not shown, with a p-value of 1: {np.sum(~shown):,} rarely selected terms."]
        table = Table(["", "share of splits", "adjusted p", "selected on all data"], rows)
        return Summary("Inference by sample splitting", core.heading, [table], [*hidden, *core.notes])

    def __repr__(self) -> str:
        return f"<SplitResults: {self.splits} splits of {len(self.frequency)} terms; see summary()>"


def _dispersion_cautions(selection: Selection) -> tuple[str, ...]:
    """The halves are tested as the refit to all data is, so that is checked once in their place."""
    if not selection.design.family.has_poisson_variance or isinstance(refit := selection.refit_or_reason, str):
        return ()
    note = refit._core.design_fits().dispersion_note()
    return () if note is None else (note,)


def _collected(selection: Selection, splits: list[_Split], procedure: Procedure) -> Splitting:
    design = selection.design
    shares_imputations = procedure.reimputation is None
    mapped = [MAPPED] if procedure.mapped and not shares_imputations else []
    names = pd.Index(design.term_names[design.candidates])
    adjusted = np.ones((len(splits), len(names)))
    counts = np.zeros(len(names))
    for row, split in zip(adjusted, splits):
        counts[names.get_indexer(split.selected)] += 1
        bonferroni = len(split.selected) * np.array(list(split.pvalues.values()))
        row[names.get_indexer(list(split.pvalues))] = np.fmin(bonferroni, 1)
    return Splitting(
        adjusted=pd.DataFrame(adjusted, columns=names),
        frequency=pd.Series(counts / len(splits), index=names),
        selected=tuple(selection.selected),
        model=replace(design.record, covariance=design.covariance().kind),
        selector=selection.record.title,
        shares_imputations=shares_imputations,
        failures=tuple(split.failure for split in splits if split.failure is not None),
        imputation_notes=(*design.imputation_notes, *mapped),
        cautions=_dispersion_cautions(selection),
    )


def split_inference(selection: Selection, splits: int, run: Run) -> SplitResults:
    sample = selection.design.sample
    if len(np.unique(sample.units[sample.ever_counted])) < 4:
        raise ValueError("Splitting needs at least four subjects, or four clusters.")
    procedure = Procedure.of(selection, "Splitting")
    if procedure.data.imputer is not None and not sample.sampling.weights_vary:
        procedure = procedure.imputing_again()
    streams = _checks.streams(run.rng, _checks.count("splits", splits))
    found = run_jobs(_split, procedure, streams, run.n_jobs, run.progress, "Splits", holds_gil=True)
    core = _collected(selection, found, procedure)
    if len(core.failures) >= len(found) / 4:
        warn(core.failure_note, DataWarning)
    for caution in core.cautions:
        warn(caution, DataWarning)
    return SplitResults(core)
