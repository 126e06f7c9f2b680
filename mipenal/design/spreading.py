"""Reading a model whose rows stand for several subjects, or hold several trials."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..data.imputations import Imputations
from ..data.imputed import ImputedData, wrap
from ..formula.parser import Formula
from ..formula.row_values import named_frames
from ..formula.rowwise import RowwiseCheck
from ..formula.variables import Evaluator
from ..sample.counting import Copies, read_counts, split_trials, spread_trials
from ..sample.strata import names_columns
from ..sample.subset import read_subset
from .specification import Specification
from .statement import Statement, read_specification

MOST_SPREAD = 100_000  # subjects or trials, beyond which a table stays short if it can


def _in_subset(statement: Statement, data: Imputations) -> Array | None:
    """Marks the rows that are inside in any imputation."""
    if statement.subset is None:
        return None
    subset = read_subset(statement.subset, data.frames[0])
    return np.any([subset.holds(frame) for frame in data.frames], axis=0)


def _can_stay_short(spec: Specification, data: Imputations, needed: Array | None) -> bool:
    """Whether `Sampling.repeats` gives all that the long table would.

    It does where the likelihood is a sum over rows without a dispersion, the rows are the units or lie in clusters,
    and nothing in a row depends on the other rows, as knots do. Only the ``needed`` rows are coded.
    """
    family, sampling = spec.family, spec.sampling
    if not (family.outcome.has_two_levels or family.outcome.has_levels or family.has_poisson_variance):
        return False
    if sampling.stages is not None or sampling.subjects is not None:
        return False
    if spec.subset is not None:
        try:
            spec.subset.require_rowwise(data.frames[0])
        except ValueError:
            return False
    formula = spec.formula
    frames = data.frames if needed is None else data.frames.take(np.flatnonzero(needed))
    for variable in {formula.outcome, *(variable for term in formula.terms for variable in term)}:
        if variable.code is not None:
            evaluate = Evaluator(variable, formula.namespace, named_frames(frames))
            if evaluate.learned or not RowwiseCheck(evaluate, frames, formula).is_rowwise:
                return False
    return True


def _for_copies(
    formula: Formula | str, data: Imputations, statement: Statement, short: bool
) -> tuple[Specification, Imputations, Statement]:
    copies = Copies(data, statement.frequency, _in_subset(statement, data), short=short)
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
    spec.formula.require_own_columns(data.nobs, "A model with frequency=")
    counting = replace(copies.counting, shared_draws=copies.shared_draws(spec.roles.used))
    spec = replace(spec, counting=counting, sampling=replace(spec.sampling, repeats=copies.repeats))
    return spec, copies.data, spread


def _with_frequency(
    formula: Formula | str, data: Imputations, statement: Statement, takes_repeats: bool
) -> tuple[Specification, Imputations, Statement]:
    """The specification, the rows that it is for, and the statement with its arrays for those rows."""
    counts = read_counts("frequency", statement.frequency, named_frames(data.frames), _in_subset(statement, data))
    if takes_repeats and statement.trials is None and statement.survey is None and counts.sum() > MOST_SPREAD:
        spec, short, of_short = _for_copies(formula, data, statement, short=True)
        if _can_stay_short(spec, short, _in_subset(statement, short)):
            return spec, short, of_short
        formula = spec.formula  # reading it again would repeat its warnings
    return _for_copies(formula, data, statement, short=False)


def _with_trials(
    spec: Specification, data: Imputations, statement: Statement, takes_repeats: bool
) -> tuple[Specification, Imputations]:
    """The sampling was read before this, since it is of rows: without ``psu``, each row of a survey is one."""
    spec.formula.require_own_columns(data.nobs, "A model with trials=")
    needed = _in_subset(statement, data)
    trials = read_counts("trials", statement.trials, named_frames(data.frames), needed)
    _check_successes(spec, data, trials)
    used = trials > 0 if needed is None else needed & (trials > 0)
    may_stay_short = takes_repeats and trials.sum() > MOST_SPREAD and _can_stay_short(spec, data, used)
    repeats = None
    if may_stay_short and (successes := _fixed_successes(spec, data, trials, used)) is not None:
        rows, counting, repeats = split_trials(data, successes, trials, spec.counting)
    else:
        rows, counting = spread_trials(data, trials, spec.counting)
    spec = spec.within(rows)
    # A filled cell was drawn knowing all the trials of its row, so none of them is new to a fit that has seen another.
    has_filled = data.filled(name for name in spec.roles.used if name in data.columns).any()
    sampling = replace(spec.sampling, trial_rows=rows, origins=rows if has_filled else None, repeats=repeats)
    return replace(spec, counting=counting, sampling=sampling), data.take(rows)


def _fixed_successes(spec: Specification, data: Imputations, trials: Array, used: Array) -> Array | None:
    """Each row's successes, unless imputations differ in them. Rows that are not ``used`` get none."""
    found, _ = spec.successes(named_frames(data.frames.take(np.flatnonzero(used))), trials[used])
    successes = np.zeros(len(trials))
    successes[used] = found[0]
    return successes if (found == found[0]).all() else None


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


def read_model(
    formula: Formula | str, data: ImputedData, statement: Statement, takes_repeats: bool
) -> tuple[Specification, ImputedData]:
    """The specification, and the data with a row for each subject or trial; or repeats, if the model takes them."""
    core = data._core
    if statement.frequency is None:
        spec = read_specification(formula, named_frames(core.frames), statement)
    else:
        spec, core, statement = _with_frequency(formula, core, statement, takes_repeats)
    if statement.trials is not None:
        spec, core = _with_trials(spec, core, statement, takes_repeats)
    return spec, data if core is data._core else wrap(core)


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
        rows, counting = spread_trials(data, trials, counting)
        data = data.take(rows)
        subjects = None if subjects is None else subjects[rows]
        if named.survey is not None and named.survey.psu is None and named.subject not in data.columns:
            named = replace(named, survey=replace(named.survey, psu=rows))
    return NewRows(replace(spec, counting=counting, named=named), data, subjects)
