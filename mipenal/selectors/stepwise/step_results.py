"""The results of selectors that move one term at a time."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.imputed import ImputedData
from ...design.design import Design
from ...families.ancillary import pool_ancillaries
from ...families.family import Status
from ...fitting.fits import DesignFits
from ...fitting.notes import Notes
from ...fitting.options import Options
from ...report import plots
from ...report.selection_records import SteppingRecord
from ...report.summary import Cell, Number, Table
from ...results.from_fits import pool_fits
from ...results.selection import Plots, SelectionResults, Selector
from ...results.selection_core import Selection

REASONS = {
    Status.COLLINEAR: "constant or collinear with the model in some imputation",
    Status.SEPARATED: "separation of the outcome",
    Status.UNFINISHED: "the fit did not converge",
    Status.AT_EDGE: "the maximum is on the edge, where some fitted means reach the end of their range",
    Status.TOO_WIDE: "too few subjects for another term",
    Status.UNTESTABLE: "too few subjects or clusters carry it for a robust standard error; merge rare levels",
}


class Step(NamedTuple):
    action: str
    term: str
    statistic: float
    df_num: int
    df_denom: float
    pvalue: float


@dataclass(frozen=True, kw_only=True)
class Steps:
    """Where a search ended, and how it got there."""

    model: Selector
    options: Options
    design: Design
    terms: list[int]
    steps: list[Step]
    skipped: dict[str, str]
    notes: Notes
    record: SteppingRecord
    imputations: ImputedData | None = None


class StepResults(SelectionResults):
    """A model built by tests. It has everything of `SelectionResults`; `params` are the pooled estimates.

    Attributes
    ----------
    skipped : dict
        The terms that could not be fitted at some step and are not in the model, each with the reason.
    """

    def __init__(self, search: Steps) -> None:
        design = search.design
        notes = search.notes
        fits = DesignFits(design, np.sort(np.array(search.terms, np.intp)), design.covariance())
        fits.warn()
        notes.converged &= fits.converged
        for reason in dict.fromkeys(search.skipped.values()):
            notes.add_skipped([name for name, why in search.skipped.items() if why == reason], reason)
        coef = np.zeros(design.layout.size)
        coef[design.layout.positions(fits.term_numbers)] = fits.fits.coef.mean(axis=0)
        self.skipped = search.skipped
        self._final = pool_fits(fits)
        self._steps = search.steps
        selection = Selection(
            model=search.model,
            options=search.options,
            design=design,
            coef=coef,
            ancillaries=pool_ancillaries(design.family.ancillaries, fits.fits.ancillaries),
            chosen=np.isin(np.arange(len(design.term_names)), search.terms),
            notes=notes,
            estimate_label=None,
            record=search.record,
            imputations=search.imputations,
        )
        super().__init__(selection)

    @property
    def steps(self) -> pd.DataFrame:
        """A row per move: ``action``, ``term``, ``statistic``, ``df_num``, ``df_denom`` and ``pvalue``."""
        return pd.DataFrame(self._steps, columns=Step._fields)

    @property
    def bse(self) -> pd.Series:
        """Pooled standard errors of the final model."""
        return self._final.bse

    @property
    def pvalues(self) -> pd.Series:
        """Pooled p-values of the final model. They ignore the selection."""
        return self._final.pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the pooled confidence intervals of the final model."""
        return self._final.conf_int(alpha)

    def _tables(self) -> list[Table]:
        rows: list[list[Cell]] = [
            [
                f"{number}. {step.action} {step.term}",
                Number.fixed(step.statistic, 2),
                Number.whole(step.df_num),
                Number.fixed(step.df_denom, 1),
                Number.pvalue(step.pvalue),
            ]
            for number, step in enumerate(self._steps, 1)
        ]
        return [Table(["step", "F", "df num", "df denom", "P>F"], rows)] if rows else []

    def _plots(self) -> Plots:
        steps = self.steps
        record = self._core.record
        assert isinstance(record, SteppingRecord)
        limits = {f"p to {move}": limit for move, limit in record.limits.items()}
        return {"steps": partial(plots.steps, steps.action, steps.term, steps.pvalue.to_numpy(float), limits)}
