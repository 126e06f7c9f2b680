"""Find the coefficients of statsmodels fits that Rubin's rules must not average."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _checks
from ...report.note import Note
from .estimability import supports
from .single_fit import Fit, column_names, is_a, model_of
from .term_coding import alike, codings, design_terms


@dataclass
class Withheld:
    """The names of the coefficients that get no estimate, of those that get no variance, and the reasons."""

    estimates: list[Any] = field(default_factory=list)
    variances: list[Any] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)


def find_withheld(fits: list[Fit], names_by_fit: list[list[Any]]) -> Withheld:
    withheld = Withheld()
    names = names_by_fit[0]
    unidentified = set()
    collapsed = set()
    doubtful = set()
    deficient = []
    for d, (fit, fit_names) in enumerate(zip(fits, names_by_fit), 1):
        for positions, support in supports(fit):
            each = np.eye(len(positions))
            unidentified |= {fit_names[j] for j in positions[support.unidentified(each)]}
            collapsed |= {fit_names[j] for j in positions[support.collapsed(each)]}
            doubtful |= {fit_names[j] for j in positions[support.doubtful(each)]}
            if support.null.size and d not in deficient:
                deficient.append(d)

    if concerned := [name for name in names if name in unidentified]:
        withheld.estimates += concerned
        withheld.reasons.append(
            Note(
                f"The estimate of {_checks.listing(concerned)} is withheld: in imputation {_checks.listing(deficient)} "
                "a level has no subjects, or columns are collinear, so the fit's value is arbitrary. Merge rare "
                "levels, remove unused categories, or drop the redundant term.",
                paper="No estimate is given for {}: a level had no subjects, or variables were collinear.",
                names=[concerned],
            )
        )

    factors, columns = recoded(fits)
    rows = column_names(fits[0])  # The names of a multinomial fit repeat these, equation by equation.
    if concerned := [name for j, name in enumerate(names) if rows[j % len(rows)] in columns]:
        withheld.estimates += concerned
        withheld.reasons.append(
            Note(
                f"The estimate of {_checks.listing(concerned)} is withheld: {_checks.listing(factors)} has different "
                "knots, bounds or levels in different imputations, so these coefficients do not mean the same in each. "
                "Give a spline its knots=, lower_bound= and upper_bound=, and a factor its levels=; or use PooledGLM, "
                "which codes all imputations alike. Predictions are not affected.",
                paper="No estimate is given for {}: the coding of {} differed between the imputations.",
                names=[concerned, factors],
            )
        )

    if concerned := [name for name in names if name in collapsed and name not in withheld.estimates]:
        withheld.variances += concerned
        withheld.reasons.append(
            Note(
                f"The standard error of {_checks.listing(concerned)} is withheld: one subject or cluster carries the "
                "coefficient alone (its leverage is one), so a robust covariance has no residual to measure it "
                "by. Merge rare levels, or use the model-based covariance.",
                paper="No interval is given for {}, which rests on one subject or cluster.",
                names=[concerned],
            )
        )

    if concerned := [name for name in names if name in doubtful - collapsed and name not in withheld.estimates]:
        withheld.reasons.append(
            Note(
                f"The standard error of {_checks.listing(concerned)} may be much too small: one subject or cluster has "
                "a leverage above 0.99, so a robust covariance has next to no residual for it. Look for an extreme "
                "value, or use the model-based covariance.",
                paper="The interval of {} may be too narrow, as it rests mostly on one subject or cluster.",
                names=[concerned],
            )
        )
    return withheld


def recoded(fits: list[Fit]) -> tuple[list[str], set[Any]]:
    """The factors that are not coded alike in all fits, and the columns whose coefficients depend on that."""
    first, *others = [codings(fit) for fit in fits]
    factors = []
    moved = set()
    for name, coding in first.items():
        rivals = [other[name] for other in others if name in other]
        if not all(alike(coding.basis, rival.basis) for rival in rivals):
            factors.append(name)
        if not all(alike(coding.origin, rival.origin) for rival in rivals):
            moved.add(name)

    terms = design_terms(fits[0])
    columns = set()
    for term in terms:
        if term.factors.isdisjoint(factors):
            continue
        columns.update(term.columns)
        # A term below this one, such as the intercept, is measured where the extra factors are zero.
        for lower in terms:
            if lower.factors < term.factors and term.factors - lower.factors <= moved:
                columns.update(lower.columns)

    if all(is_a(model_of(fit), "GLMGam") for fit in fits):
        for versions in zip(*(fit.model.smoother.smoothers for fit in fits)):
            knots = [getattr(version, "knots", version.x) for version in versions]
            if not all(alike(knots[0], rival) for rival in knots):
                factors.append(versions[0].variable_name)
                columns.update([*versions[0].col_names, "Intercept", "const"])
    return factors, columns


def rescaled(fits: list[Fit]) -> list[str]:
    """The factors that each fit centres or standardises by the mean and spread of its own imputation."""
    first, *others = [codings(fit) for fit in fits]
    return [
        name
        for name, coding in first.items()
        if not all(alike(coding.scaling, other[name].scaling) for other in others if name in other)
    ]
