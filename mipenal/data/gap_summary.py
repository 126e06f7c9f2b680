"""The summary of imputed data: how many cells of each column were filled, and how."""

from collections.abc import Hashable

import pandas as pd

from .._checks import listing
from ..report.summary import Number, Summary, Table
from .history import Kind
from .imputations import Imputations


def _counts(core: Imputations) -> dict[str, str]:
    """Each row is a subject, unless `impute` was told of subjects or clusters."""
    named = {"Subjects": core.subject, "Clusters": core.groups}
    counts = {what: f"{core.frames[0][name].nunique():,}" for what, name in named.items() if name is not None}
    return {"Rows" if counts else "Subjects": f"{core.nobs:,}"} | counts


def _notes_on_guesses(core: Imputations) -> list[str]:
    if not core.has_original:
        return ["Cells count as filled if they differ between imputations."]
    unsure = [name for name in core.unsure(core.columns) if core.history.rests_on_filled(name)]
    return [f"Cells of {listing(unsure)} count as filled if they differ between imputations."] if unsure else []


def _notes_on_skips(core: Imputations, filled: pd.DataFrame) -> list[str]:
    names = [name for name in core.missing_cells if core.history[name].is_exact]
    skipped = (filled.loc[:, names] & ~core.missing(names)).sum()
    counts = [f"{count:,} of {name}" for name, count in skipped.items() if count]
    return [f"Among the filled cells are skipped ones, which a rule set: {'; '.join(counts)}."] if counts else []


def _table_of_gaps(core: Imputations, filled: pd.DataFrame) -> Table:
    header = ["", "filled", "% filled", "still missing"]
    missing = core.frames[0].isna().sum()
    rows: dict[Hashable, list[str | Number]] = {}
    for name, count in filled.sum().items():
        if count or missing[name]:
            percent = Number.fixed(100 * count / core.nobs, 1)
            rows[name] = [str(name), Number.whole(count), percent, Number.whole(missing[name])]
    if core.imputer is not None:
        header += ["method", "R-hat"]
        methods = core.imputer.methods
        r_hat = core.imputer.r_hat.dropna()
        for name, row in rows.items():
            is_as_imputed = core.history.is_as_imputed(name)
            row.append(methods.get(name, "") if is_as_imputed else "")
            row.append(Number.fixed(r_hat[name], 2) if is_as_imputed and name in r_hat else "")
    return Table(header, list(rows.values()))


def _later_rules(core: Imputations) -> list[tuple[Hashable, str]]:
    """What was computed from the imputations, in words."""
    lines = []
    for name, column in core.history.columns.items():
        if column.is_added and column.rule is not None:
            lines.append((name, f"derived as {column.rule.text}"))
        elif column.is_added and column.is_filled and column.kind is Kind.MAPPED:
            sources = listing(column.sources) if column.sources else "its imputations"
            lines.append((name, f"computed by map or join, from {sources}"))
    return lines


def summarise(core: Imputations) -> Summary:
    """What `ImputedData.summary` gives."""
    filled = pd.DataFrame(core.filled_cells, columns=core.columns)
    facts = _counts(core) | {"Imputations": str(core.m), "Columns": f"{len(core.columns):,}"}
    has_filled = core.filled_cells.any(axis=1)
    if core.subject is not None:
        facts["Subjects with a filled cell"] = f"{core.frames[0][core.subject][has_filled].nunique():,}"
    else:
        facts[f"{'Subjects' if core.groups is None else 'Rows'} with a filled cell"] = f"{has_filled.sum():,}"
    notes = _notes_on_guesses(core) + _notes_on_skips(core, filled)
    rules = _later_rules(core)
    if core.imputer is not None:
        facts["Sweeps"] = str(core.imputer.maxiter)
        notes += core.imputer.notes
        rules = core.imputer.rules + rules
    tables = [_table_of_gaps(core, filled)]
    if rules:
        tables.append(Table(["", "rule"], [[str(name), text] for name, text in rules]))
    return Summary("Imputed data", facts, tables, notes)
