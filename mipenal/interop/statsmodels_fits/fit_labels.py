"""What tables call the columns of a statsmodels fit, and the coefficients of its further equations."""

import re
from typing import Any

from ...data.carried_labels import labels_of
from .single_fit import Fit, FitModel, is_a, model_of, outcome_and_event, outcome_levels
from .term_coding import term_from_name


def fit_labels(fit: Fit, names: list[Any]) -> dict[str, str]:
    model = model_of(fit)
    names = list(map(str, names))
    labels = _carried(model, names)
    if is_a(model, "MNLogit", "NominalGEE"):
        return labels | _of_outcome_levels(fit, names)
    if is_a(model, "HurdleCountModel"):
        return labels | _of_hurdle(model, labels)
    if is_a(model, "GenericZeroInflated"):
        return labels | _prefixed(names[: model.k_inflate], "inflate_", "Excess zeros", labels)
    if is_a(model, "BetaModel"):
        return labels | _prefixed(names, "precision-", "Precision", labels)
    return labels


def _carried(model: FitModel, names: list[str]) -> dict[str, str]:
    """Those that the frames of `ImputedData` brought along, of the columns that the model names."""
    data = getattr(model, "data", None)
    tables = [getattr(data, name, None) for name in ("frame", "orig_endog", "orig_exog")]
    tables += [getattr(model, name, None) for name in ("endog_orig", "exog_orig")]
    labels = {name: text for table in tables for name, text in labels_of(table).items()}
    if not labels:
        return {}
    used = " ".join(map(str, [outcome_and_event(model)[0], *names, *getattr(tables[2], "columns", ())]))
    return {name: text for name, text in labels.items() if name.partition("[")[0] in used}


def _prefixed(names: list[str], prefix: str, equation: str, labels: dict[str, str]) -> dict[str, str]:
    terms = [term for name in names if name.startswith(prefix) and (term := term_from_name(name))]
    columns = {term: term.removeprefix(prefix) for term in terms}
    words = {term: f"column {name}" if name.isdigit() else labels.get(name, name) for term, name in columns.items()}
    return {term: f"{equation}: {text}" for term, text in words.items()}


def _levels_in(column: str) -> list[str]:
    return re.findall(r"\[T\.(.*?)\](?=:|$)", column)


def _of_hurdle(model: FitModel, labels: dict[str, str]) -> dict[str, str]:
    """statsmodels replaces the names of its columns by x1, x2 and so on."""
    words: dict[str, str] = {}
    for numbered, column in zip(model.model2.exog_names, map(str, getattr(model.data.orig_exog, "columns", ()))):
        if (term := term_from_name(column)) is not None:
            text = ", ".join([labels.get(term, term), *_levels_in(column)])
            words |= {numbered: f"Count: {text}", f"zm_{numbered}": f"Any count: {text}"}
    return words


def _of_outcome_levels(fit: Fit, names: list[str]) -> dict[str, str]:
    """As "female: 2 vs 0". MNLogit compares each level with the first, and NominalGEE with the last."""
    levels = outcome_levels(fit)
    if len(levels) < 2:
        return {}
    is_gee = is_a(fit.model, "NominalGEE")
    reference = levels.pop(-1 if is_gee else 0)
    width = len(names) // len(levels)
    words = {}
    for j, name in enumerate(names):
        column = name.rpartition("[")[0] if is_gee else name.partition("] ")[2]
        contrast = f"{levels[j // width]} vs {reference}"
        if factor_levels := _levels_in(column):
            words[name] = f"{' × '.join(factor_levels)}: {contrast}"
        else:
            words[name] = f"{column}: {contrast}" if column.endswith("]") else contrast
    return words
