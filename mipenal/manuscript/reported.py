"""What a journal's table prints of any kind of result."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..fitting.fits import DesignFits
from ..report.journal import AFTER_SELECTION, DOUBLE_SELECTION, NO_REFIT, NOT_CONVERGED, Estimates, fit_claims
from ..report.note import Note
from ..report.record import Record
from ..report.selection_records import DoubleRecord
from ..report.term_rows import TermFacts
from ..results.pooled import PooledResults
from ..results.selection import SelectionResults
from ..selectors.double.double_results import DoubleSelectionResults

MAX_LISTED_CONTROLS = 3  # the controls of more tested terms would fill the page


@dataclass(frozen=True, kw_only=True)
class Reported:
    """The last of the ``parts`` is the main one. The ``design`` is None for fits that were given to `pool`."""

    title: str
    record: Record
    terms: list[TermFacts]
    parts: list[Estimates]
    notes: list[str]
    labels: Mapping[Hashable, str]
    design: Design | None


def _term_pvalue(res: PooledResults, positions: Array) -> float:
    if len(positions) == 1:
        return float(res._core.pooled.pvalues[positions[0]])
    try:
        return res._core.test_zero("D1", positions).pvalue
    except ValueError:  # too few clusters for so many coefficients; a footnote says that the test is lacking
        return np.nan


def pooled_part(title: str, res: PooledResults, alpha: float) -> Estimates:
    values = pd.concat([res.params, res.conf_int(alpha)], axis=1).rename(index=str)
    pvalues = {term: _term_pvalue(res, positions) for term, positions in res._core.source.terms().items()}
    return Estimates(title, values, {"P": pvalues})


def _of_pooled(res: PooledResults, alpha: float) -> Reported:
    source = res._core.source
    record = source.record
    notes = [*fit_claims(record, source.converged, source.notes), *source.notes, *res._core.too_few_imputations()]
    if res._core.others or res._core.ordinal_fit is not None:
        notes = [*res._core.other_estimates(alpha).footnotes(), *notes]
    return Reported(
        title=record.paper_title,
        record=record,
        terms=source.term_facts(),
        parts=[pooled_part("Adjusted", res, alpha)],
        notes=notes,
        labels=source.labels,
        design=source.design if isinstance(source, DesignFits) else None,
    )


def _listed(heading: str, names: list[str]) -> list[str]:
    return [Note(heading, f"{heading}: {{}}.", [names])] if names else []


def _selection_parts(res: SelectionResults, alpha: float) -> tuple[Record, list[Estimates], list[str]]:
    selection = res._core
    design = selection.design
    lists = _listed("In the model regardless", design.names_of(selection.kept))
    lists += _listed("Not selected", design.names_of(~selection.inside))
    title = (selection.estimate_label or "estimate").capitalize()
    shrunk = Estimates(title, res.params.to_frame().reindex(columns=range(3)), has_intervals=False)
    if isinstance(refit := selection.refit_or_reason, str):
        return design.record, [shrunk], [NO_REFIT, *lists]
    record = refit._core.source.record
    if selection.estimate_label is None:
        return record, [pooled_part("Adjusted", refit, alpha)], [AFTER_SELECTION, *lists]
    legend = Note("The first column of estimates is that of the selection method, which shrinks them.")
    return record, [shrunk, pooled_part("Refitted", refit, alpha)], [legend, AFTER_SELECTION, *lists]


def _double_parts(res: DoubleSelectionResults, alpha: float) -> tuple[Record, list[Estimates], list[str]]:
    values = res.summary_frame(alpha=alpha)[["coef", "lower", "upper"]]
    tests = {"P": res.tests.pvalue.to_dict()}
    notes: list[str] = [DOUBLE_SELECTION]
    if (tested := len(res.controls)) > 1:
        tests["Q"] = res.tests.qvalue.to_dict()
        notes.append(Note(f"Q is the p-value adjusted for the false discovery rate among the {tested:,} terms."))
    if tested <= MAX_LISTED_CONTROLS:
        for name, controls in res.controls.items():
            notes.append(Note(name, "Controls of {}: {}." if controls else "Controls of {}: none.", [[name], controls]))
    selection = res._core
    assert isinstance(selection.record, DoubleRecord)
    record = replace(selection.design.record, covariance=selection.record.covariance)
    cautions = [note for note in res._core.notes if isinstance(note, Note)]  # of its own standard errors
    return record, [Estimates("Adjusted", values, tests)], notes + cautions


def _of_selection(res: SelectionResults, alpha: float) -> Reported:
    selection = res._core
    design = selection.design
    if isinstance(res, DoubleSelectionResults):
        record, parts, notes = _double_parts(res, alpha)
    else:
        record, parts, notes = _selection_parts(res, alpha)
    if not res.converged:
        notes.insert(0, NOT_CONVERGED)
    return Reported(
        title=f"{record.paper_title}: {selection.record.title}",
        record=record,
        terms=design.term_facts(selection.terms if selection.tested_terms is None else selection.tested_terms),
        parts=parts,
        notes=[*notes, *selection.cautions()],
        labels=selection.model._core.design.labels | design.labels,
        design=design,
    )


def reported_of(res: object, alpha: float) -> Reported:
    alpha = _checks.number("alpha", alpha, 0, 1, "()")
    if isinstance(res, SelectionResults):
        return _of_selection(res, alpha)
    assert isinstance(res, PooledResults)
    return _of_pooled(res, alpha)
