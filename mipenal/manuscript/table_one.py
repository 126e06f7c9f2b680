"""Table 1: the subjects' characteristics, by group."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerSubject, Tables
from ..data.columns import is_numeric, is_time, plain
from ..data.identifiers import is_identifier, may_name_an_identifier
from ..data.imputed import ImputedData
from ..data.polars_frames import as_pandas
from ..formula.expression import Given
from ..formula.row_values import is_column_name, named_frames
from ..formula.variables import common_levels
from ..report.cells import Cell, Number, Table
from ..report.headings import subset_words
from ..report.record import Code
from ..report.summary import JournalTable
from ..report.term_rows import Labels, read_labels, row_groups
from ..report.wording import joined
from ..sample.sampling import Sampling
from ..sample.subset import members, read_subset
from ..sample.survey import Survey
from .characteristics import level_statistics, number_statistics, share_moments, standardised_difference

MAX_LEVELS = 30  # of a column that was not asked for by name
MAX_GROUPS = 12


@dataclass(frozen=True)
class _Group:
    """``weights`` is (imputations, subjects), and zero outside the group."""

    name: str
    weights: Array
    is_compared: bool = True


@dataclass(frozen=True)
class _Line:
    """A row of the table, with its numbers for each group."""

    key: tuple[Hashable, Hashable]
    label: str
    cells: list[Cell]
    numbers: list[dict[str, float]]
    nested: bool = False


def _columns_of(data: ImputedData, name: Hashable) -> list[pd.Series]:
    return [plain(frame[name]) for frame in data.stored_frames]


def _coded(columns: list[pd.Series]) -> tuple[list[Any], Array]:
    levels = common_levels([column.dropna() for column in columns])
    index = pd.Index(levels, dtype=object)
    return levels, np.array([index.get_indexer(column.to_numpy(dtype=object)) for column in columns])


def _level_label(name: Hashable, level: object, labels: Mapping[str, str]) -> str:
    text = f"{level:.7g}" if isinstance(level, float) and abs(level) < 1e7 else str(level)
    return labels.get(f"{name}[{text}]", text)


def _groups(data: ImputedData, by: Hashable | None, weights: Array, labels: Mapping[str, str]) -> list[_Group]:
    if by is None:
        return [_Group("Overall", weights, is_compared=False)]
    levels, codes = _coded(_columns_of(data, by))
    if len(levels) > MAX_GROUPS:
        raise ValueError(f"by={by!r} would make {len(levels):,} groups. Cut it into at most {MAX_GROUPS} first.")
    names = [_level_label(by, level, labels) for level in levels]
    if len(set(names)) < len(names):
        raise ValueError(f"Two groups of {by!r} would have the same heading. Give them different labels.")
    groups = [_Group("(all)" if "Overall" in names else "Overall", weights, is_compared=False)]
    groups += [_Group(name, weights * (codes == k)) for k, name in enumerate(names)]
    groups.append(_Group("(no value)" if "Unknown" in names else "Unknown", weights * (codes < 0), is_compared=False))
    return [group for group in groups if group.weights.any()]


def _decimals(values: Array, spread: float) -> int:
    """One, unless that would hide the spread or the values."""
    largest = np.nanmax(np.abs([*values, spread]), initial=0)
    size = spread if spread > 0 else largest
    is_small = 0 < size < 0.1 or 0 < largest < 1
    return 1 - math.floor(math.log10(size)) if is_small else 1


def _number_lines(
    name: Hashable, label: str, values: Array, groups: list[_Group], is_median: bool
) -> tuple[list, list]:
    statistics = np.array([number_statistics(values, group.weights) for group in groups])
    mean, variance, median, first, third = statistics.T
    sd = np.sqrt(variance)
    places = _decimals(median, third[0] - first[0]) if is_median else _decimals(mean, sd[0])

    def shown(value: float) -> str:
        return "–" if np.isnan(value) else f"{round(value, places) + 0.0:.{places}f}"  # without a negative zero

    cells: list[Cell] = []
    for k in range(len(groups)):
        spread = Number.interval(shown(first[k]), shown(third[k])) if is_median else shown(sd[k])
        centre = median[k] if is_median else mean[k]
        cells.append(Number.phrase("–" if np.isnan(centre) else f"{shown(centre)} ({spread})"))
    named = {"median": median, "q1": first, "q3": third} if is_median else {"mean": mean, "sd": sd}
    numbers = [{key: own[k] for key, own in named.items()} for k in range(len(groups))]
    line = _Line((name, ""), f"{label}, {'median (IQR)' if is_median else 'mean (SD)'}", cells, numbers)
    return [line], [(own[:1], own[1:2, None]) for own in statistics]


def _level_lines(
    name: Hashable, columns: list[pd.Series], groups: list[_Group], labels: Mapping[str, str], is_flag: bool
) -> tuple[list, list]:
    levels, codes = _coded(columns)
    if is_flag:
        codes = np.where(codes < 0, -1, np.array([*levels, 0], dtype=int)[codes])
        levels = [0, 1]
    statistics = [level_statistics(codes, group.weights, len(levels)) for group in groups]
    heading = f"{labels.get(str(name), name)}, n (%)"

    def line(k: int, key: Hashable, label: str) -> _Line:
        numbers = [{"n": counts[k], "percent": 100 * shares[k]} for counts, shares in statistics]
        texts = ["–" if np.isnan(own["percent"]) else "{n:,.0f} ({percent:.1f}%)".format(**own) for own in numbers]
        return _Line((name, key), label, [*map(Number.phrase, texts)], numbers, nested=not is_flag)

    lines = [line(1, "", heading)] if is_flag else [_Line((name, ""), heading, [""] * len(groups), [{}] * len(groups))]
    if not is_flag:
        lines += [line(k, level, _level_label(name, level, labels)) for k, level in enumerate(levels)]
    return lines, [share_moments(shares) for _, shares in statistics]


def _describe(
    data: ImputedData, name: Hashable, groups: list[_Group], labels: Mapping[str, str], is_median: bool
) -> tuple[list[_Line], float]:
    """A column's lines, and its standardised difference."""
    columns = _columns_of(data, name)
    if is_time(columns[0]):
        raise ValueError(f"Column {name!r} holds dates or times. Turn it into a number, such as the year.")
    holds_numbers = all(map(is_numeric, columns))
    if is_median and not holds_numbers:
        raise ValueError(f"medians names {name!r}, which does not hold numbers.")
    may_be_flag = not is_median and not isinstance(columns[0].dtype, pd.CategoricalDtype) and columns[0].notna().any()
    is_flag = may_be_flag and all(set(column.dropna().unique()) <= {0, 1} for column in columns)
    if holds_numbers and not is_flag:
        values = np.array([column.to_numpy(dtype=float) for column in columns])
        if np.isinf(values).any():
            raise ValueError(f"Column {name!r} has an infinite value. Correct it, or make it a gap.")
        lines, moments = _number_lines(name, labels.get(str(name), str(name)), values, groups, is_median)
    else:
        lines, moments = _level_lines(name, columns, groups, labels, is_flag)
    compared = [own for own, group in zip(moments, groups) if group.is_compared]
    return lines, standardised_difference(compared) if len(compared) > 1 and len(compared[0][0]) else np.nan


def _is_describable(name: Hashable, column: pd.Series) -> bool:
    column = plain(column)
    if is_numeric(column):
        return not (may_name_an_identifier(name) and not column.hasnans and is_identifier(column))
    return not is_time(column) and column.nunique() <= MAX_LEVELS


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


def _notes(data: ImputedData, groups: list[_Group], is_weighted: bool, has_gaps: bool) -> list[str]:
    notes = ["SD, standard deviation; IQR, first to third quartile."]
    if data.m > 1:
        notes.append(f"Statistics and counts are averaged over {data.m} imputations.")
    if is_weighted:
        notes.append("Means, quantiles and percentages are weighted; counts are not.")
    if has_gaps:
        notes.append("Missing is the number of subjects without a value" + " before imputation" * (data.m > 1) + ".")
    notes.append("Each statistic is of the subjects who have a value.")
    if (compared := sum(group.is_compared for group in groups)) > 1:
        notes.append("SMD, absolute standardised mean difference" + ", averaged over the pairs" * (compared > 2) + ".")
    return [" ".join(notes)]


def table_one(
    data: Tables,
    by: Hashable | None = None,
    columns: Iterable[Hashable] | None = None,
    medians: Iterable[Hashable] = (),
    labels: Labels = None,
    weights: PerSubject = None,
    survey: Survey | None = None,
    *,
    subset: Given | None = None,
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
        By default all others, but for the weights, identifiers, dates and free text.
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
    first = data.stored_frames[0]
    known = read_labels(labels, data.labels)
    if by is not None:
        _listed("by", [by], first)
    skewed = _listed("medians", medians, first)
    given_weights = Sampling.read(weights, None, survey, named_frames(data.stored_frames)).weights
    left_out = []
    if columns is None:
        roles = [by, *([weights] if is_column_name(weights) else ()), *(() if survey is None else survey.columns)]
        left_out = [name for name in first if name not in roles and not _is_describable(name, first[name])]
        columns = [name for name in first if name not in (*roles, *left_out)]
    if not (names := _listed("columns", columns, first)):
        raise ValueError("There are no columns to describe.")

    weight = np.broadcast_to(1.0 if given_weights is None else given_weights, (data.m, data.nobs))
    facts = {}
    if subset is not None:
        condition = read_subset(subset, first)
        weight = weight * members(condition, data)
        facts["Subset"] = subset_words(Code(condition.text, tuple(map(str, condition.columns))), known)
    groups = _groups(data, by, weight, known)
    gaps = np.round(np.mean(weight > 0, axis=0) @ data.missing_cells(names)).astype(int)
    is_compared = sum(group.is_compared for group in groups) > 1
    rows: list[list[Cell]] = []
    lines: list[_Line] = []
    numbers = []
    for name, missing in zip(names, gaps):
        own, difference = _describe(data, name, groups, known, name in skewed)
        extras: list[Cell] = [Number(int(missing), f"{missing:,}")] if gaps.any() else []
        if is_compared:
            extras.append("" if np.isnan(difference) else Number.fixed(difference, 2))
        for line in own:
            rows.append([line.label, *line.cells, *([""] * len(extras) if line.nested else extras)])
            by_group = {(g.name, key): value for g, found in zip(groups, line.numbers) for key, value in found.items()}
            numbers.append(by_group | ({} if line.nested else {("missing", ""): missing, ("smd", ""): difference}))
        lines += own

    sizes = [np.count_nonzero(group.weights, axis=1).mean() for group in groups]
    header = ["Characteristic", *(f"{group.name} (n = {size:,.0f})" for group, size in zip(groups, sizes))]
    header += ["Missing"] * bool(gaps.any()) + ["SMD"] * is_compared
    spans = () if by is None else ((known.get(str(by), str(by)), 2, len(groups) - 1),)
    table = Table(header, rows, spans=spans, groups=row_groups([line.nested for line in lines]))
    notes = _notes(data, groups, given_weights is not None, bool(gaps.any()))
    if data.stored_original is None and data.m > 1 and gaps.any():
        notes.append("Missing is a lower bound: it counts the values that differ between imputations.")
    if unsure := [known.get(str(name), str(name)) for name in data.unsure_gaps(names)]:
        notes.append(f"The number missing is uncertain for {joined(unsure)}, computed after imputing.")
    if by is not None and (filled := round(np.mean(weight > 0, axis=0) @ data.filled_cells([by])[:, 0])):
        count = "about " * bool(data.stored_original is None or data.unsure_gaps([by])) + f"{filled:,}"
        notes.append(f"{known.get(str(by), by)} was imputed for {count} subjects, so the groups' sizes are means.")
    if left_out:
        notes.append(f"Left out as identifiers, dates or free text: {joined([str(name) for name in left_out])}.")
    return JournalTable("Characteristics of the subjects", facts, [table], notes, _frame(numbers, lines, groups))


def _frame(numbers: list[dict], lines: list[_Line], groups: list[_Group]) -> pd.DataFrame:
    frame = pd.DataFrame(numbers, index=pd.MultiIndex.from_tuples([line.key for line in lines], names=["", "level"]))
    order = [group.name for group in groups]
    keys = sorted(frame.columns, key=lambda key: order.index(key[0]) if key[1] else len(order))
    return frame[keys].set_axis(pd.MultiIndex.from_tuples(keys), axis=1)
