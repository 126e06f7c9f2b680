"""A result's estimates as a journal's table, and as a forest plot."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import threads
from ..design.design import Design
from ..fitting.diagnostics import NotEstimableError
from ..fitting.fits import SELECTED, DesignFits
from ..report.forest import forest
from ..report.journal import BESIDE_AN_INTERACTION, Estimates, journal_table
from ..report.summary import JournalTable
from ..report.term_rows import Labels, Per, Row, TermFacts, outline, read_labels, read_units
from ..report.wording import joined
from ..results.from_fits import pool_fits
from ..results.pooled import PooledResults
from ..results.selection import SelectionResults
from ..selectors.double.double_results import DoubleSelectionResults
from ..solvers.covariance import Covariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AFTER_SELECTION = (
    f"The confidence intervals and p-values are those of an unpenalised refit. They ignore that {SELECTED}, so they "
    "overstate the evidence and are descriptive only."
)
DOUBLE_SELECTION = (
    "Each term is adjusted for the controls that double selection chose for it. The confidence intervals and p-values "
    "allow for the selection, provided that few terms matter."
)
_SHOWN_FACTS = ("Outcome", "Subjects", "Rows", "Observations", "Events", "Subset", "Imputations", "Clusters", "PSUs")


@dataclass(frozen=True, kw_only=True)
class _Reported:
    """What is printed of any kind of result. The last of the ``parts`` is the main one."""

    title: str
    facts: dict[str, str]
    ratio_name: str
    terms: list[TermFacts]
    parts: list[Estimates]
    notes: list[str]
    labels: Mapping[Hashable, str]
    design: Design | None
    cov_type: str | None = None


def _term_pvalue(res: PooledResults, positions: np.ndarray) -> float:
    if len(positions) == 1:
        return float(res._core.pooled.pvalues[positions[0]])
    try:
        return res._core.test_zero("D1", positions).pvalue
    except ValueError:  # too few clusters for so many coefficients; a footnote says that the test is lacking
        return np.nan


def _pooled_part(title: str, res: PooledResults, alpha: float) -> Estimates:
    values = pd.concat([res.params, res.conf_int(alpha)], axis=1).rename(index=str)
    pvalues = {term: _term_pvalue(res, positions) for term, positions in res._core.source.terms().items()}
    return Estimates(title, values, {"P": pvalues})


def _of_pooled(res: PooledResults, alpha: float) -> _Reported:
    source = res._core.source
    own = source if isinstance(source, DesignFits) else None
    ratio_name = "risk ratio" if getattr(source, "compares_risks", False) else source.ratio_name
    return _Reported(
        title=source.title,
        facts=source.facts(),
        ratio_name=ratio_name if own is None else own.design.ratio_name,
        terms=source.term_facts(),
        parts=[_pooled_part("Adjusted", res, alpha)],
        notes=[
            *(AFTER_SELECTION if SELECTED in note else note for note in source.notes),
            *res._core.too_few_imputations(),
        ],
        labels=source.labels,
        design=None if own is None else own.design,
        cov_type=None if own is None else own.covariance.kind,
    )


def _selection_parts(res: SelectionResults, alpha: float) -> tuple[list[Estimates], list[str]]:
    own = res.params.to_frame().reindex(columns=range(3))
    own_part = Estimates((res._core.estimate_label or "estimate").capitalize(), own, has_intervals=False)
    if isinstance(refit := res._core.refit_or_reason, str):
        reason = f"These estimates are shrunk and follow selection, so they have no confidence intervals. {refit}"
        return [own_part], [reason]
    if res._core.estimate_label is None:
        return [_pooled_part("Adjusted", refit, alpha)], [AFTER_SELECTION]
    shrunk = f"{own_part.title} estimates are the selector's own, which are shrunk, and are the ones to predict with."
    return [own_part, _pooled_part("Refitted", refit, alpha)], [shrunk, AFTER_SELECTION]


def _double_parts(res: DoubleSelectionResults, alpha: float) -> tuple[list[Estimates], list[str]]:
    values = res.summary_frame(alpha=alpha)[["coef", "lower", "upper"]]
    tests = {"P": res.tests.pvalue.to_dict()}
    notes = [DOUBLE_SELECTION]
    if len(res.controls) > 1:
        tests["Q"] = res.tests.qvalue.to_dict()
        notes.append(f"Q is the p-value adjusted for the false discovery rate among the {len(res.controls):,} terms.")
    return [Estimates("Adjusted", values, tests)], notes


def _term_label(term: TermFacts, labels: Mapping[str, str]) -> str:
    return outline([term], labels, {})[0].label


def _of_selection(res: SelectionResults, labels: Labels, alpha: float) -> _Reported:
    design = res._core.design
    defaults = res.model._core.design.labels | design.labels
    known = read_labels(labels, defaults)

    def named(names: list[str]) -> str:
        wanted = set(names)
        terms = design.term_facts(t for t, name in enumerate(design.term_names) if name in wanted)
        return joined([_term_label(term, known) for term in terms])

    if isinstance(res, DoubleSelectionResults):
        terms = res._core.tested_terms
        parts, notes = _double_parts(res, alpha)
        if len(res.controls) <= 3:
            notes += [f"Controls of {named([name])}: {named(own) or 'none'}." for name, own in res.controls.items()]
    else:
        terms = res._core.terms
        parts, notes = _selection_parts(res, alpha)
        dropped = sorted(set(design.term_names[design.candidates]) - set(res.selected))
        lists = {"In the model regardless": design.names_of(design.kept), "Not selected": dropped}
        notes += [f"{heading}: {named(names)}." for heading, names in lists.items() if names]
    if not res.converged:
        notes.insert(0, "The selector did not converge, so these estimates are not reliable; see its summary().")
    return _Reported(
        title=res._core.record.title,
        facts=design.facts,
        ratio_name=design.ratio_name,
        terms=design.term_facts(terms),
        parts=parts,
        notes=[*notes, *res._core.cautions()],
        labels=defaults,
        design=design,
        cov_type=getattr(res._core.options, "cov_type", None),
    )


def _reported(res: object, labels: Labels, alpha: float) -> _Reported:
    alpha = _checks.number("alpha", alpha, 0, 1, "()")
    if isinstance(res, SelectionResults):
        return _of_selection(res, labels, alpha)
    assert isinstance(res, PooledResults)
    return _of_pooled(res, alpha)


def _rows(reported: _Reported, labels: Mapping[str, str], per: Per) -> list[Row]:
    variables = [variable for term in reported.terms for variable in term.variables]
    if reported.design is not None and not isinstance(per, str):  # it may name a term that was not selected
        variables = list(reported.design.variable_facts.values())
    return outline(reported.terms, labels, read_units(per, variables))


def _covariance(design: Design, cov_type: str | None) -> Covariance:
    return design.covariance(None if design.sampling.stages is not None else cov_type)


def _unadjusted(reported: _Reported, alpha: float) -> Estimates:
    """Each term with its lower-order terms alone."""
    if (design := reported.design) is None:
        raise ValueError("unadjusted=True must fit further models, which pool() cannot. Use PooledGLM or PooledCox.")
    if not (design.has_intercept or design.is_survival):
        raise ValueError("unadjusted=True needs a model with an intercept.")
    margins = design.spec.formula.margins(design.term_names)
    values = [pd.DataFrame(np.empty((0, 3)))]
    pvalues = {}
    for term in reported.terms:
        t = design.term_names.index(term.name)
        terms = np.array(sorted({t, *margins[t], *range(design.has_intercept)}), np.intp)
        try:
            with threads():
                fits = DesignFits(design, terms, _covariance(design, reported.cov_type))
        except NotEstimableError:
            continue  # its cells say so
        if fits.converged:
            part = _pooled_part("", pool_fits(fits), alpha)
            values.append(part.values.loc[list(term.columns)].set_axis(range(3), axis=1))
            pvalues[term.name] = part.tests["P"][term.name]
    return Estimates("Unadjusted", pd.concat(values), {"P": pvalues})


def _legend(reported: _Reported, rows: list[Row], parts: list[Estimates], unadjusted: bool) -> list[str]:
    """What a reader needs to read the table."""
    notes = ["CI, confidence interval."]
    is_imputed = reported.facts["Imputations"] != "1"
    tests = reported.parts[-1].tests
    if is_imputed and tests:
        notes.append("Estimates are pooled over the imputations by Rubin's rules.")
    if tests and any(row.kind in ("heading", "curve") for row in rows):
        notes.append("A p-value is for its term as a whole.")
    if any(np.isnan(value) for by_term in tests.values() for value in by_term.values()):
        notes.append("Where it is blank, the data do not allow the test.")
    estimated = [row for row in rows if row.kind == "estimate"]
    if any(np.isnan(part.of_rows(estimated, False)[:, 1]).any() for part in parts if part.has_intervals):
        notes.append("Not estimable: the model has no maximum, or too few subjects decide it for a standard error.")
    if any(row.kind == "curve" for row in rows):
        notes.append("A curve is a spline or polynomial, which has no single estimate.")
    counts = [count for row in rows for count in (row.count, row.events) if count is not None]
    if any(row.count is not None and not row.nested for row in rows):
        notes.append("The counts of a variable coded 0 and 1 are those at 1.")
    if reported.cov_type in ("HC0", "HC1", "HC2", "HC3", "cluster", "jackknife"):
        notes.append("Standard errors are robust" + " to clustering" * (reported.cov_type[0] != "H") + ".")
    if any(count % 1 for count in counts):
        notes.append("Counts are means over the imputations, rounded.")
    if reported.design is not None and reported.design.sampling.weights is not None:
        notes.append("Estimates are weighted" + ("; counts are not." if counts else "."))
    has_interaction = any(len(term.variables) > 1 for term in reported.terms)
    if has_interaction:
        notes.append(BESIDE_AN_INTERACTION)
    if unadjusted:
        but = ", and an interaction with such main effects as the adjusted model has" * has_interaction
        notes.append(f"Unadjusted estimates are from a model of each term alone{but}.")
    return [" ".join(notes)]


def _outcome(reported: _Reported, labels: Mapping[str, str]) -> str:
    """The outcome's label, or else its name."""
    shown = reported.facts.get("Outcome", "")
    name = shown if reported.design is None else reported.design.spec.formula.outcome.name
    label = labels.get(name, name) + shown.removeprefix(name)
    return label.removesuffix(" = 1").removesuffix(" = True") if name in labels else label


def report_table(
    res: object, labels: Labels, per: Per, unadjusted: bool, exponentiate: bool | None, alpha: float
) -> JournalTable:
    reported = _reported(res, labels, alpha)
    known = read_labels(labels, reported.labels)
    rows = _rows(reported, known, per)
    has_ratios = reported.ratio_name != "exp(coef)"
    is_ratio = has_ratios if exponentiate is None else _checks.flag("exponentiate", exponentiate)
    quantity = "Coefficient" if not is_ratio else reported.ratio_name.capitalize() if has_ratios else "exp(coef)"
    parts = reported.parts
    if _checks.flag("unadjusted", unadjusted):
        parts = [_unadjusted(reported, alpha), *parts]
    table, numbers = journal_table(rows, parts, quantity, is_ratio, alpha)

    facts = {name: reported.facts[name] for name in _SHOWN_FACTS if name in reported.facts}
    if "Outcome" in facts:
        facts["Outcome"] = _outcome(reported, known)
    notes = _legend(reported, rows, parts, unadjusted) if rows else ["The model has no term beside the intercept."]
    return JournalTable(reported.title, facts, [table], [*notes, *reported.notes], numbers)


def plot_forest(res: object, labels: Labels, per: Per, exponentiate: bool, alpha: float, ax: "Axes | None") -> "Figure":
    shows_refit = isinstance(res, SelectionResults) and not isinstance(res, DoubleSelectionResults)
    if shows_refit and isinstance(res, SelectionResults) and isinstance(res._core.refit_or_reason, str):
        res = res.refit()  # which raises the reason, or warns of it
    reported = _reported(res, labels, alpha)
    known = read_labels(labels, reported.labels)
    rows = _rows(reported, known, per)
    is_ratio = _checks.flag("exponentiate", exponentiate)
    part = reported.parts[-1]
    ratio = reported.ratio_name if is_ratio else None
    fits = {"": part.of_rows(rows, is_ratio)}
    return forest(rows, fits, ratio, ax, alpha, _outcome(reported, known), list(part.values.index))
