"""The terms of a statsmodels fit and their coding, from the design information of patsy or formulaic."""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .non_slopes import other_parameters
from .single_fit import Fit, FitModel, column_names, is_a, model_of

FormulaDesign: TypeAlias = Any  # patsy's DesignInfo or formulaic's ModelSpec
LOST_DESIGN_MARKS = ("restore_design_info", "restore_model_spec")  # statsmodels 0.14, 0.15
_INTERCEPTS = (
    "Intercept",
    "const",
    "inflate_const",
    "inflate_Intercept",
    "zm_const",
    "zm_Intercept",
    "precision-const",
    "precision-Intercept",
)


@dataclass(frozen=True)
class Term:
    """A term of a formula."""

    name: str
    factors: frozenset[str]
    columns: list[str]


@dataclass(frozen=True)
class Coding:
    """What a factor of a formula learned from the data."""

    basis: object  # Knots or contrasts, which give the factor's own coefficients their meaning.
    origin: object  # Where its columns are zero, which is where the terms below it are measured.
    scaling: object = None  # Means and standard deviations.


def formula_design(model: FitModel) -> FormulaDesign:
    data = getattr(model, "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)  # statsmodels 0.15, 0.14


def has_lost_design(fit: Fit) -> bool:
    """Whether one version of statsmodels pickled the fit, and another one loaded it without its formula's design."""
    data = getattr(model_of(fit), "data", None)
    return any(hasattr(data, mark) for mark in LOST_DESIGN_MARKS)


def _design(fit: Fit) -> FormulaDesign:
    """The formula's design, or that which a matrix from patsy.dmatrix carries."""
    model = model_of(fit)
    matrix = getattr(getattr(model, "data", None), "orig_exog", None)
    return formula_design(model) or getattr(matrix, "design_info", None)


def design_terms(fit: Fit) -> list[Term]:
    design = _design(fit)
    terms = []
    for term, span in (getattr(design, "term_slices", None) or {}).items():
        if is_a(design, "DesignInfo"):
            name = term.name()
            factors = frozenset(factor.name() for factor in term.factors)
        else:
            name = str(term)
            factors = frozenset(factor.expr for factor in term.factors) - {"1"}
        terms.append(Term(name, factors, list(design.column_names[span])))
    return terms


def term_of_each_coefficient(fit: Fit) -> list[str | None]:
    """None stands for what is no slope: an intercept, a threshold, a dispersion or a variance."""
    names = column_names(fit)
    known = {column: term for term in design_terms(fit) for column in term.columns}
    no_slopes = {other.position for other in other_parameters(fit)} | _precision_intercepts(fit)
    terms: list[str | None] = [None] * len(names)
    for j, name in enumerate(names):
        if j in no_slopes:
            continue
        if name not in known:
            terms[j] = term_from_name(name)
        elif known[name].factors:
            terms[j] = known[name].name
    return terms * (np.shape(fit.params)[1] if np.ndim(fit.params) == 2 else 1)


def _precision_intercepts(fit: Fit) -> set[int]:
    """From a formula, statsmodels only numbers the columns of a beta model's precision."""
    if not is_a(model_of(fit), "BetaModel") or np.ndim(fit.model.exog_precision) != 2:
        return set()
    columns = np.asarray(fit.model.exog_precision)
    return set(len(fit.params) - columns.shape[1] + np.flatnonzero((columns == 1).all(axis=0)))


def term_from_name(name: object) -> str | None:
    """The term of a coefficient that has no design information: its name without each factor's [level]."""
    text = str(name)
    if text.startswith("[") and "] " in text:  # A multinomial equation's label.
        text = text.split("] ", 1)[1]
    kept = []
    depth = 0
    in_level = False
    for position, character in enumerate(text):
        if in_level:  # A level is any text, such as (0, 5] or 8:00, so its brackets need not balance.
            in_level = not (character == "]" and text[position + 1 : position + 2] in ("", ":"))
        elif character == "[" and depth == 0 and "]:" in text[position:] + ":":
            in_level = True
        else:
            depth += (character == "(") - (character == ")")
            kept.append(character)
    term = "".join(kept)
    return None if term in _INTERCEPTS else term


def codings(fit: Fit) -> dict[str, Coding]:
    """What each factor learned, by the factor's name."""
    design = _design(fit)
    if is_a(design, "ModelSpec"):
        return _formulaic_codings(design)
    if not getattr(design, "factor_infos", None):
        return {}
    learned = {}
    for factor, info in design.factor_infos.items():
        transforms = info.state.get("transforms", {}).values()
        scalings = [vars(step) for step in transforms if is_a(step, "Center", "Standardize")]
        others = [step for step in transforms if not is_a(step, "Center", "Standardize")]
        contrasts = _patsy_contrasts(design, factor)
        basis = [contrasts, [vars(step) for step in others]]
        origin = [contrasts, [_patsy_origin(step) for step in others]]
        learned[factor.name()] = Coding(basis, origin, scalings)
    return learned


def factor_levels(fit: Fit) -> dict[str, tuple[str, ...]]:
    """By factor, its levels as the names of its columns spell them."""
    design = _design(fit)
    if is_a(design, "ModelSpec"):
        return {factor.expr: tuple(map(str, coded.levels)) for factor, coded in design.factor_contrasts.items()}
    infos = getattr(design, "factor_infos", None) or {}
    return {factor.name(): tuple(map(str, info.categories)) for factor, info in infos.items() if info.categories}


def _patsy_origin(transform: object) -> object:
    state = vars(transform)
    if is_a(transform, "BS"):  # B-splines are zero at their lower bound.
        return np.min(state["_all_knots"])
    if is_a(transform, "CubicRegressionSpline", "TE"):  # These are centred, or else hold the intercept themselves.
        return None
    return state


def _patsy_contrasts(design: FormulaDesign, factor: object) -> dict[tuple[str, str], float]:
    """The value of each level in each column, by name, so that the mere order of the levels does not count."""
    values = {}
    levels = design.factor_infos[factor].categories
    for subterms in design.term_codings.values():
        for subterm in subterms:
            if contrast := subterm.contrast_matrices.get(factor):
                for row, column in np.argwhere(contrast.matrix):
                    values[contrast.column_suffixes[column], str(levels[row])] = contrast.matrix[row, column]
    if levels is not None:
        values |= {("", str(level)): 0.0 for level in levels}  # The reference level is in no column.
    return values


def _formulaic_codings(design: FormulaDesign) -> dict[str, Coding]:
    learned = {}
    for factor in design.factors:
        states = [state for call, state in design.transform_state.items() if call in factor.expr]
        scalings = [state for state in states if "center" in state]
        others = [state for state in states if "center" not in state]
        contrasts = None
        if factor in design.factor_contrasts:
            matrix = design.factor_contrasts[factor].get_coding_matrix()
            contrasts = matrix.to_dict()
        origins = [state.get("lower_bound") for state in others]
        learned[factor.expr] = Coding([contrasts, others], [contrasts, origins], scalings)
    return learned


def alike(first: object, second: object) -> bool:
    """Whether two learned states are equal, up to rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(alike(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(alike, first, second))
    if isinstance(first, np.ndarray | np.number | float | pd.Series | pd.DataFrame):
        ours = np.asarray(first)
        theirs = np.asarray(second)
        if ours.shape == theirs.shape and ours.dtype.kind == theirs.dtype.kind == "f":
            return bool(np.allclose(ours, theirs, rtol=1e-10, atol=1e-13, equal_nan=True))
        return np.array_equal(ours, theirs)
    if hasattr(first, "__dict__") and type(first) is type(second):
        return first is second or alike(vars(first), vars(second))
    return bool(first == second)


def unseen_levels(design: FormulaDesign, table: pd.DataFrame) -> dict[str, list[Any]]:
    """By factor, the values that formulaic would score as the reference level. patsy refuses them itself."""
    if not is_a(design, "ModelSpec"):
        return {}
    from formulaic.utils.stateful_transforms import stateful_eval

    context = design.get_materializer(table).layered_context
    unseen = {}
    for factor, coded in design.factor_contrasts.items():
        if factor.expr in table:
            values = table[factor.expr]
        else:
            values = stateful_eval(factor.expr, context, {}, design.transform_state, design)
        values = pd.Series(getattr(values, "__wrapped__", values)).dropna().astype(object)
        if strangers := list(values[~values.isin(list(coded.levels))].unique()):
            unseen[factor.expr] = strangers
    return unseen


def design_rows(design: FormulaDesign, table: pd.DataFrame) -> pd.DataFrame:
    """The design matrix of the rows that have no gaps, labelled by their positions."""
    table = table.reset_index(drop=True)
    if is_a(design, "ModelSpec"):
        return pd.DataFrame(design.get_model_matrix(table))
    import patsy

    return patsy.build_design_matrices([design], _with_fitted_levels(design, table), return_type="dataframe")[0]


def _with_fitted_levels(design: FormulaDesign, table: pd.DataFrame) -> pd.DataFrame:
    """patsy refuses categories that stand in another order than the fit's, or lack some of them."""
    table = table.copy(deep=False)
    for factor, info in design.factor_infos.items():
        found = re.fullmatch(r"(\w+)|C\((\w+)(?:,.*)?\)", factor.name())
        name = found and (found[1] or found[2])
        if info.categories is None or name not in table or not isinstance(table[name].dtype, pd.CategoricalDtype):
            continue
        if table[name].dropna().isin(info.categories).all():
            table[name] = table[name].cat.set_categories(info.categories)
    return table
