"""Table 1: the subjects' characteristics, by group."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import PerRow, Tables
from ..data.columns import is_numeric, is_time, plain
from ..data.identifiers import has_identifying_values, is_named_identifier
from ..data.imputations import Imputations
from ..data.imputed import ImputedData
from ..data.polars_frames import as_pandas
from ..data.uncleaned import question_values
from ..design.recording import count_sample
from ..exceptions import DataWarning, warn
from ..formula.expression import Given
from ..formula.row_values import is_column_name
from ..report.code_words import column_list
from ..report.headings import subset_words
from ..report.record import Code, Counts
from ..report.rounding import whole
from ..report.summary import JournalTable
from ..report.table_cells import Cell, Number, Table
from ..report.term_rows import Labels, read_labels, row_groups
from ..report.wording import counted
from ..sample.counting import Copies, shared_draws_note
from ..sample.subjects import question_counts
from ..sample.subset import members, read_subset
from ..sample.survey import Survey
from .people import People, SubjectColumn
from .table_lines import Described, Group, describe, make_groups

MAX_LEVELS = 30  # of a column that was not asked for by name

_MOMENTS = {
    "start": "The values of {} are those at the start of follow-up.",
    "end": "The values of {} are those at the end of follow-up.",
    "event": "The values of {} are those at a subject's first event or, without one, at the end of follow-up.",
}


def _is_describable(column: pd.Series) -> bool:
    column = plain(column)
    if is_numeric(column):
        return not (is_named_identifier(column) or has_identifying_values(column))
    return not is_time(column) and column.nunique() <= MAX_LEVELS


def _question_unnamed_identifiers(frame: pd.DataFrame, unfit: list[Hashable]) -> None:
    """Warn of the numbers that were left out for their values alone, which is a guess."""
    columns = (plain(frame[name]) for name in unfit)
    if guessed := [column.name for column in columns if is_numeric(column) and not is_named_identifier(column)]:
        warn(
            f"The numbers of {_checks.listing(guessed)} look like identifiers, such as running numbers or those of "
            "telephones, so the table leaves them out. List what it should describe with columns=.",
            DataWarning,
        )


def _listed(option: str, given: object, frame: pd.DataFrame) -> list[Hashable]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, Hashable):
            raise TypeError(f"{option} takes names of columns, not a {_checks.type_name(name)}.")
        if name not in frame.columns:
            raise ValueError(
                f"{option} names {name!r}, which is not a column.{_checks.suggestion(name, frame.columns)}"
            )
    return list(dict.fromkeys(names))


def _default_columns(people: People, taken: list[Hashable]) -> tuple[list[Hashable], dict[str, list[Hashable]]]:
    """The columns to describe, and by reason those that are left out. ``taken`` are those that options name."""
    first = people.data.frames[0]
    others = [name for name in first if name not in taken]
    unfit = [name for name in others if not _is_describable(first[name])]
    _question_unnamed_identifiers(first, unfit)
    changing = [name for name in others if name not in unfit and not people.has_one_value(name)]
    left_out = {"as identifiers, dates or free text": unfit, "because they change within subjects": changing}
    return [name for name in others if name not in (*unfit, *changing)], left_out


def _on_left_out(left_out: dict[str, list[Hashable]], labels: Mapping[str, str]) -> list[str]:
    named = {reason: tuple(map(str, names)) for reason, names in left_out.items() if names}
    return [f"Left out {reason}: {column_list(names, labels)}." for reason, names in named.items()]


def _legend(
    data: Imputations, counts: Counts, described: list[Described], groups: list[Group], is_weighted: bool
) -> list[str]:
    """What the statistics are."""
    statistics = {column.statistic for column in described}
    abbreviations = ["SD, standard deviation"] if "mean" in statistics else []
    if "median" in statistics:
        abbreviations.append("IQR, first to third quartile")
    if (compared := sum(group.is_compared for group in groups)) > 1:
        pairs = ", averaged over the pairs of groups" if compared > 2 else ""
        abbreviations.append(f"SMD, absolute standardised mean difference{pairs}")
    notes = [f"{'; '.join(abbreviations)}."] if abbreviations else []
    if counts.subjects is None:
        clusters = "" if counts.clusters is None else f" in {counted(counts.clusters, 'cluster')}"
        notes.append(f"The table counts rows{clusters}, and a subject may have several.")
    elif counts.has_repeated_rows:
        notes.append("Each subject counts once.")
    if data.m > 1:
        notes.append(f"Statistics and counts are averaged over {data.m} imputations.")
    if is_weighted:
        notes.append("Statistics are weighted; counts are not.")
    if any(column.has_gaps for column in described):
        notes.append(f"Each statistic is of the {counts.unit}s with a value.")
    return notes


def _on_gaps(
    data: Imputations, unit: str, columns: list[SubjectColumn], by: SubjectColumn | None, labels: Mapping[str, str]
) -> list[str]:
    """What the column of gaps counts, and how sure that is."""
    notes = []
    if any(whole(column.missing) for column in columns):
        when = " before imputation" if any(column.filled for column in columns) else ""
        notes.append(f"Missing is the number of {unit}s without a value{when}.")
        if not data.gaps_known:
            notes.append("It is a lower bound, which counts the values that differ between imputations.")
    if data.gaps_known and (unsure := data.unsure(column.name for column in columns)):
        named = column_list(tuple(map(str, unsure)), labels)
        notes.append(f"The number missing is uncertain for {named}, computed after imputing.")
    if by is not None and (filled := whole(by.filled)):
        count = ("about " if data.unsure([by.name]) else "") + counted(filled, unit)
        notes.append(f"The group was imputed for {count}, so the groups' sizes are means.")
    return notes


def _on_moments(columns: list[SubjectColumn], labels: Mapping[str, str]) -> list[str]:
    """Which value stands for a subject whose rows differ."""
    notes = []
    for moment, sentence in _MOMENTS.items():
        if names := dict.fromkeys(str(column.name) for column in columns if column.moment == moment):
            notes.append(sentence.format(column_list(tuple(names), labels)))
    return notes


def _table(columns: list[SubjectColumn], described: list[Described], groups: list[Group], by: str | None) -> Table:
    gaps = [whole(column.missing) for column in columns]
    is_compared = sum(group.is_compared for group in groups) > 1
    rows: list[list[Cell]] = []
    for found, missing in zip(described, gaps):
        extras: list[Cell] = [Number(missing, f"{missing:,}")] if any(gaps) else []
        if is_compared:
            extras.append("" if np.isnan(found.difference) else Number.fixed(found.difference, 2))
        rows += [[line.label, *line.cells, *([""] * len(extras) if line.nested else extras)] for line in found.lines]
    header = ["Characteristic", *(f"{group.name} (n = {group.size:,})" for group in groups)]
    header += ["Missing"] * any(gaps) + ["SMD"] * is_compared
    nested = [line.nested for found in described for line in found.lines]
    return Table(header, rows, spans=() if by is None else ((by, 2, len(groups) - 1),), groups=row_groups(nested))


def _frame(columns: list[SubjectColumn], described: list[Described], groups: list[Group]) -> pd.DataFrame:
    keys = []
    rows = []
    for column, found in zip(columns, described):
        of_column = {("missing", ""): whole(column.missing), ("smd", ""): found.difference}
        for line in found.lines:
            by_group = zip(groups, line.numbers)
            row = {(group.name, name): value for group, numbers in by_group for name, value in numbers.items()}
            keys.append(line.key)
            rows.append(row if line.nested else row | of_column)
    frame = pd.DataFrame(rows, index=pd.MultiIndex.from_tuples(keys, names=["", "level"]))
    order = [group.name for group in groups]
    headings = sorted(frame.columns, key=lambda key: order.index(key[0]) if key[1] else len(order))
    return frame[headings].set_axis(pd.MultiIndex.from_tuples(headings), axis=1)


def table_one(
    data: Tables,
    by: Hashable | None = None,
    columns: Iterable[Hashable] | None = None,
    medians: Iterable[Hashable] = (),
    labels: Labels = None,
    weights: PerRow = None,
    survey: Survey | None = None,
    *,
    subset: Given | None = None,
    subject: PerRow = None,
    frequency: PerRow = None,
) -> JournalTable:
    """Describe the subjects, overall and by group, as the first table of a paper does.

    Numbers get their mean (SD). Categories, text, and columns of 0 and 1 get n (%).

    Parameters
    ----------
    data : DataFrame, list of DataFrame or ImputedData
        One table with its gaps, or imputations, over which every statistic is averaged.
    by : str, optional
        The column that makes the groups, which are compared by standardised differences.
    columns : list of str, optional
        By default all others, but for the weights, identifiers, dates, free text, and what changes within subjects.
    medians : list of str
        The columns that get their median and quartiles.
    labels : dict, optional
        What to call columns, or levels such as ``"sex[f]"``. They add to `ImputedData.labels`.
    weights : str or array_like, optional
        They weigh every statistic but the counts.
    survey : Survey, optional
        Its weights are used.
    subset : str or callable, optional
        A subgroup, as in `Model.from_formula`.
    subject : str or array_like, optional
        The rows with one label are one person, who counts once. By default it is that of `impute`. A column that
        changes within a person is refused, unless the data were imputed for ``Surv(start, stop, event)``: then it
        gives its value in the first period, and the outcome's columns give the end of the follow-up and its event.
    frequency : str or array_like, optional
        How many subjects each row stands for, as in `Model.from_formula`.

    Returns
    -------
    JournalTable

    Examples
    --------
    >>> import mipenal as mp
    >>> table = mp.table_one(mp.datasets.load_pbc(), by="sex", columns=["age", "bili", "stage"], medians=["bili"])
    >>> round(float(table.summary_frame().loc[("age", ""), ("Overall", "mean")]), 1)
    50.7
    """
    if not isinstance(data, ImputedData):
        data = as_pandas(data)
        data = ImputedData([data] if isinstance(data, pd.DataFrame) else data)
    core = data._core
    first = core.frames[0]
    known = read_labels(labels, core.labels)
    if by is not None:
        _listed("by", [by], first)
    skewed = _listed("medians", medians, first)
    heading = {}
    inside = None
    if subset is not None:
        condition = read_subset(subset, first)
        inside = members(condition, data)
        heading["Subset"] = subset_words(Code(condition.text, tuple(map(str, condition.columns))), known)
    options = [weights, subject, frequency, core.subject, *(() if survey is None else survey.columns)]
    copies = None
    if frequency is not None:
        copies = Copies(core, frequency, None if inside is None else np.any(inside, axis=0))
        weights, survey = copies.weights(weights), copies.survey(survey)
        subject = copies.subjects(core.subject if subject is None else subject)
        inside = None if inside is None else inside[:, copies.counting.sources]
        core = copies.data
    people = People(core, weights, survey, subject, inside)
    counts = count_sample(people.sample)

    left_out: dict[str, list[Hashable]] = {}
    if columns is None:
        taken = [by, *filter(is_column_name, [*options, core.groups if people.are_groups else None])]
        columns, left_out = _default_columns(people, taken)
    if not (names := _listed("columns", columns, first)):
        raise ValueError(" ".join(["There are no columns to describe.", *_on_left_out(left_out, known)]))
    grouping = None if by is None else people.column(by)
    groups = make_groups(grouping, people.weights, known)
    shown = [people.column(name) for name in names]
    described = [describe(column, groups, known, column.name in skewed) for column in shown]

    question_counts(counts)
    grouped_by = [] if by is None else [by]
    question_values(core, [*grouped_by, *names], grouped_by, people.sample.ever_counted)
    if copies is not None and (spoiled := copies.shared_draws([*grouped_by, *names])):
        warn(shared_draws_note(spoiled, frequency), DataWarning)
    legend = _legend(core, counts, described, groups, people.sample.sampling.weights is not None)
    legend += _on_moments(shown if grouping is None else [grouping, *shown], known)
    legend += _on_gaps(core, counts.unit, shown, grouping, known)
    notes = [" ".join(legend)] if legend else []
    notes += _on_left_out(left_out, known)
    title = "Characteristics of the sample" if counts.subjects is None else "Characteristics of the subjects"
    table = _table(shown, described, groups, None if by is None else known.get(str(by), str(by)))
    return JournalTable(title, heading, [table], notes, _frame(shown, described, groups))
