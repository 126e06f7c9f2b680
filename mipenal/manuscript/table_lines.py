"""The groups of Table 1, and the lines in which it describes one column."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import is_numeric, is_time
from ..design.magnitudes import LARGEST
from ..formula.variables import common_levels
from ..report.rounding import apportioned, apportioned_table
from ..report.table_cells import Cell, Number
from .characteristics import level_statistics, number_statistics, share_moments, standardised_difference
from .people import SubjectColumn

MAX_GROUPS = 12
Moments = tuple[Array, Array]  # a group's mean and covariance


@dataclass(frozen=True)
class Group:
    """``weights`` is (imputations, rows), and zero outside the group. ``size`` is the count that its heading shows."""

    name: str
    weights: Array
    size: int
    is_compared: bool = True


@dataclass(frozen=True)
class Line:
    """A row of the table, with its numbers for each group."""

    key: tuple[Hashable, Hashable]
    label: str
    cells: list[Cell]
    numbers: list[dict[str, float]]
    nested: bool = False


@dataclass(frozen=True)
class Described:
    """``statistic`` is "mean", "median" or "count"."""

    lines: list[Line]
    statistic: str
    difference: float  # standardised, between the groups
    has_gaps: bool  # some subject still lacks a value


def _coded(columns: list[pd.Series], shape: tuple[int, ...]) -> tuple[list[Any], Array]:
    """The levels, and their (imputations, rows) codes with -1 for a gap."""
    levels = common_levels([column.dropna() for column in columns])
    index = pd.Index(levels, dtype=object)
    codes = np.array([index.get_indexer(column.to_numpy(dtype=object)) for column in columns])
    return levels, np.broadcast_to(codes, shape)


def _level_label(name: Hashable, level: object, labels: Mapping[str, str]) -> str:
    text = f"{level:.7g}" if isinstance(level, float) and abs(level) < 1e7 else str(level)
    return labels.get(f"{name}[{text}]", text)


def _mean_size(weights: Array) -> float:
    return float(np.count_nonzero(weights, axis=1).mean())


def make_groups(by: SubjectColumn | None, weights: Array, labels: Mapping[str, str]) -> list[Group]:
    """Everybody first, and then the groups, whose sizes add up to that of the first."""
    (total,) = apportioned([_mean_size(weights)])
    if by is None:
        return [Group("Overall", weights, total, is_compared=False)]
    levels, codes = _coded(by.values, weights.shape)
    present = np.unique(codes[(weights > 0) & (codes >= 0)]).tolist()
    if len(present) > MAX_GROUPS:
        raise ValueError(f"by={by.name!r} would make {len(present):,} groups. Cut it into at most {MAX_GROUPS} first.")
    names = {code: _level_label(by.name, levels[code], labels) for code in present}
    taken = set(names.values())
    if len(taken) < len(names):
        raise ValueError(f"Two groups of {by.name!r} would have the same heading. Give them different labels.")
    if weights[codes < 0].any():
        names[-1] = "(no value)" if "Unknown" in taken else "Unknown"
    parts = {code: weights * (codes == code) for code in names}
    sizes = apportioned([_mean_size(part) for part in parts.values()], total)
    groups = [Group(names[code], parts[code], size, is_compared=code >= 0) for code, size in zip(parts, sizes)]
    return [Group("(all)" if "Overall" in taken else "Overall", weights, total, is_compared=False), *groups]


def _decimals(values: Array, spread: float) -> int:
    """One, unless that would hide the spread or the values."""
    largest = np.nanmax(np.abs([*values, spread]), initial=0)
    size = spread if spread > 0 else largest
    is_small = 0 < size < 0.1 or 0 < largest < 1
    return 1 - math.floor(math.log10(size)) if is_small else 1


def _number_lines(
    name: Hashable, label: str, values: Array, groups: list[Group], is_median: bool
) -> tuple[list[Line], list[Moments]]:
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
    numbers = [{key: by_group[k] for key, by_group in named.items()} for k in range(len(groups))]
    line = Line((name, ""), f"{label}, {'median (IQR)' if is_median else 'mean (SD)'}", cells, numbers)
    return [line], [(of_group[:1], of_group[1:2, None]) for of_group in statistics]


def _whole_counts(counts: Array, groups: list[Group]) -> Array:
    """Round (levels, groups) mean counts so that they add up to each group's size, and across to the first column."""
    parts = slice(1, None) if len(groups) > 1 else slice(None)
    without_value = np.array([_mean_size(group.weights) for group in groups]) - counts.sum(axis=0)
    cells = np.vstack([counts, without_value])[:, parts]
    rounded = apportioned_table(cells, [group.size for group in groups[parts]])[:-1]
    return np.column_stack([rounded.sum(axis=1), rounded]) if len(groups) > 1 else rounded


def _level_lines(
    column: SubjectColumn, groups: list[Group], labels: Mapping[str, str], is_flag: bool
) -> tuple[list[Line], list[Moments]]:
    name = column.name
    levels, codes = _coded(column.values, groups[0].weights.shape)
    if is_flag:
        codes = np.where(codes < 0, -1, np.array([*levels, 0], dtype=int)[codes])
        levels = [0, 1]
    statistics = [level_statistics(codes, group.weights, len(levels)) for group in groups]
    counts, shares = (np.array(part).T for part in zip(*statistics))
    whole_counts = _whole_counts(counts, groups)
    heading = f"{labels.get(str(name), name)}, n (%)"

    def line(k: int, key: Hashable, label: str) -> Line:
        numbers = [{"n": count, "percent": 100 * share} for count, share in zip(counts[k], shares[k])]
        texts = ["–" if np.isnan(share) else f"{n:,} ({share:.1%})" for n, share in zip(whole_counts[k], shares[k])]
        return Line((name, key), label, [*map(Number.phrase, texts)], numbers, nested=not is_flag)

    if is_flag:
        lines = [line(1, "", heading)]
    else:
        lines = [Line((name, ""), heading, [""] * len(groups), [{}] * len(groups))]
        lines += [line(k, level, _level_label(name, level, labels)) for k, level in enumerate(levels)]
    return lines, [share_moments(of_group) for of_group in shares.T]


def _is_flag(columns: list[pd.Series]) -> bool:
    if isinstance(columns[0].dtype, pd.CategoricalDtype) or columns[0].isna().all():
        return False
    return all(set(column.dropna().unique()) <= {0, 1} for column in columns)


def describe(column: SubjectColumn, groups: list[Group], labels: Mapping[str, str], is_median: bool) -> Described:
    name, columns = column.name, column.values
    if is_time(columns[0]):
        raise ValueError(f"Column {name!r} holds dates or times. Turn it into a number, such as the year.")
    holds_numbers = all(map(is_numeric, columns))
    if is_median and not holds_numbers:
        raise ValueError(f"medians names {name!r}, which does not hold numbers.")
    is_flag = not is_median and _is_flag(columns)
    if holds_numbers and not is_flag:
        values = np.array([part.to_numpy(dtype=float) for part in columns])
        if np.isinf(values).any():
            raise ValueError(f"Column {name!r} has an infinite value. Correct it, or make it a gap.")
        if (np.abs(values) > LARGEST).any():
            raise ValueError(f"Column {name!r} has a value too large to square. Use a larger unit, or make it a gap.")
        values = np.broadcast_to(values, groups[0].weights.shape)
        statistic = "median" if is_median else "mean"
        lines, moments = _number_lines(name, labels.get(str(name), str(name)), values, groups, is_median)
    else:
        statistic = "count"
        lines, moments = _level_lines(column, groups, labels, is_flag)
    compared = [of_group for of_group, group in zip(moments, groups) if group.is_compared]
    difference = standardised_difference(compared) if len(compared) > 1 and len(compared[0][0]) else np.nan
    has_gaps = bool(np.any(np.array([part.isna() for part in columns]) * groups[0].weights))
    return Described(lines, statistic, difference, has_gaps)
