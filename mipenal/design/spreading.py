"""Reading a model whose rows stand for several subjects, or hold several trials."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..data.imputations import Imputations
from ..data.imputed import ImputedData, wrap
from ..formula.parser import Formula
from ..formula.row_values import named_frames
from ..sample.counting import Copies, read_counts, spread_trials
from ..sample.strata import names_columns
from ..sample.subset import read_subset
from .specification import Specification
from .statement import Statement, read_specification


def _in_subset(statement: Statement, data: Imputations) -> Array | None:
    """Marks the rows that are inside in any imputation."""
    if statement.subset is None:
        return None
    subset = read_subset(statement.subset, data.frames[0])
    return np.any([subset.holds(frame) for frame in data.frames], axis=0)


def _for_copies(formula: Formula | str, data: Imputations, statement: Statement) -> tuple[Specification, Imputations]:
    copies = Copies(data, statement.frequency, _in_subset(statement, data))
    by_row = ["offset", "exposure", "groups", "trials"]
    if statement.gives("strata") and not names_columns(statement.strata, data.frames[0]):
        by_row.append("strata")
    spread = replace(
        statement,
        weights=copies.weights(statement.weights),
        survey=copies.survey(statement.survey),
        **{name: copies.option(name, getattr(statement, name)) for name in by_row},
    )
    spec = read_specification(formula, named_frames(copies.data.frames), spread, copies.subjects(statement.subject))
    counting = replace(copies.counting, shared_draws=copies.shared_draws(spec.roles.used))
    return _with_trials(replace(spec, counting=counting), copies.data, spread)


def _with_trials(spec: Specification, data: Imputations, statement: Statement) -> tuple[Specification, Imputations]:
    """The sampling was read before this, since it is of rows: without ``psu``, each row of a survey is one."""
    if statement.trials is None:
        return spec, data
    frames = named_frames(data.frames)
    trials = read_counts("trials", statement.trials, frames, _in_subset(statement, data))
    _check_successes(spec, data, trials)
    spread, rows, counting = spread_trials(data, trials, spec.counting)
    spec = spec.within(rows)
    # A filled cell was drawn knowing all the trials of its row, so none of them is new to a fit that has seen another.
    has_filled = data.filled(name for name in spec.roles.used if name in data.columns).any()
    sampling = replace(spec.sampling, trial_rows=rows, origins=rows if has_filled else None)
    return replace(spec, counting=counting, sampling=sampling), spread


def _check_successes(spec: Specification, data: Imputations, trials: Array) -> None:
    """Rows without a trial are left out, which must not hide a success. Their outcome may be blank."""
    if (name := spec.formula.outcome.name) in data.columns and data.frames[0][name].dtype.kind == "O":
        raise ValueError(
            f"With trials=, the outcome is the number of successes, but {name} holds labels. For rows that each stand "
            "for several subjects with one outcome, use frequency=."
        )
    names = list(spec.roles.outcome)
    if trials.all() or not all(name in data.columns for name in names):
        return
    empty = np.flatnonzero((trials == 0) & ~data.missing(names).any(axis=1))
    if len(empty):
        spec.successes({"the data": data.frames[0].take(empty)}, trials[empty])


def read_model(formula: Formula | str, data: ImputedData, statement: Statement) -> tuple[Specification, ImputedData]:
    """The specification, and the data with a row for each subject or trial."""
    core = data._core
    if statement.frequency is None:
        spec = read_specification(formula, named_frames(core.frames), statement)
        spec, spread = _with_trials(spec, core, statement)
    else:
        spec, spread = _for_copies(formula, core, statement)
    if spread is core:
        return spec, data
    spec.formula.require_own_columns(core.nobs, "A model with frequency= or trials=")
    return spec, wrap(spread)


class NewRows(NamedTuple):
    """Rows that are to be scored, with one for each subject or trial.

    ``spec`` is the model's, with the counting of these rows. ``subjects`` numbers them, if a frequency has made more.
    """

    spec: Specification
    data: Imputations
    subjects: Array | None = None


def spread_new_rows(spec: Specification, data: Imputations) -> NewRows:
    """Without the column of frequencies each row is one subject, but successes mean nothing without their trials."""
    if spec.counting is None:
        return NewRows(spec, data)
    named = spec.named
    counting = subjects = None

    def with_outcome() -> Array:
        return np.asarray(data.frames[0][list(spec.roles.outcome)].notna().all(axis=1))

    if named.frequency in data.columns:
        copies = Copies(data, named.frequency, with_outcome())
        subjects = copies.subjects(named.subject if named.subject in data.columns else None)
        data, counting = copies.data, copies.counting
    if spec.has_trials:
        if named.trials not in data.columns:
            column = "a column that trials= names" if named.trials is None else f"the column {named.trials!r}"
            raise ValueError(f"Scoring needs the trials of the new data, in {column}.")
        trials = read_counts("trials", named.trials, named_frames(data.frames, "the new data"), with_outcome())
        data, rows, counting = spread_trials(data, trials, counting)
        subjects = None if subjects is None else subjects[rows]
        if named.survey is not None and named.survey.psu is None and named.subject not in data.columns:
            named = replace(named, survey=replace(named.survey, psu=rows))
    return NewRows(replace(spec, counting=counting, named=named), data, subjects)
