"""Telling numbers that label subjects or clusters from numbers that measure something."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import is_numeric, plain

_KEY = re.compile(r"(?i:(^|[\W_])(id|seqn|[ep]id|mrn|u?subjid|(study|case|patient|subject)_?(no|nr|id))$)|[a-z]I[Dd]$")
# These names count only beside values that are all different.
_SUBJECTS = re.compile(
    r"(?i)(subject|subj|patient|participant|respondent|person|record|case|obs|row|serial|sample)s?"
    r"[\W_]?(id|no|nr|num|number|code|names?)?|id[\W_]?(no|nr|num|number|code)|[a-z]{1,8}id|nr|no|index|unnamed: 0"
)
_UNITS = "site|cent(re|er)|clinic|hospital|cluster|psu|stratum|strata|inst|institution|village|county|district|ward"
_UNITS += "|practice|zip|postcode|subject|patient"
# Alone, these may be measurements, such as years of school or the size of a family.
_UNITS_OR_MEASURES = "school|class|family|fam|household|hh|group|region|state|firm|person|doctor|teacher"
_SUFFIX = r"[\W_]?(id|no|nr|number|code)"
_CLUSTERS = re.compile(rf"(?i)(\w+[\W_])?(({_UNITS})({_SUFFIX})?|({_UNITS_OR_MEASURES}){_SUFFIX})")
_MAYBE_CLUSTERS = re.compile(rf"(?i){_UNITS_OR_MEASURES}")
# Times, ranks and doses are often numbered as subjects are, so here a name acquits.
_MEASURES = re.compile(
    r"(?i)((^|[\W_])([tx]|yr|quarter|date|hour|minute|period|trend|age|rank|dose|count|dist|distance)"
    r"|year|month|week|day|time)s?\d*($|[\W_])"
)
_YEARS = (1600, 2040)
_LONG_NUMBER = 10**6  # the least with seven digits
_FEW_COLUMNS = 8  # more are quicker to read as a block
_HEAD = 100  # the rows that decide whether a column is worth reading
MANY = 20  # fewer rows than this can look like a count of the rows by chance


def names_a_key(name: Any) -> bool:
    """Whether a column's name says that it identifies something."""
    return bool(_KEY.search(str(name)))


def _may_name_an_identifier(name: Any) -> bool:
    text = str(name)
    if text[-1:].isdigit() and ":" not in text:  # the numbered columns of a wide table need no search
        return False
    return names_a_key(text) or bool(_SUBJECTS.fullmatch(text))


def _is_running_number(values: Array) -> bool:
    """Whether whole numbers were handed out one to a row, whatever rows were dropped or moved since."""
    spacings = np.diff(np.sort(values))
    step = np.gcd.reduce(spacings)
    # Measurements that lie this close would tie half as often as they are neighbours.
    neighbours = np.count_nonzero(spacings == step)
    if step and neighbours >= MANY - 1 and np.count_nonzero(spacings == 0) <= neighbours / 30:
        return True
    if len(values) < 2.5 * MANY or (np.diff(values) <= 0).any():
        return False
    # A sample of such numbers is spread evenly but at random. A sorted measurement has tails, and a series is smooth.
    unevenness = np.abs((values - values[0]) / np.ptp(values) - np.linspace(0, 1, len(values))).max()
    return bool(unevenness < 1.6 / np.sqrt(len(values)) and 0.7 < spacings.std() / spacings.mean() < 1.3)


def _is_repeated_running_number(values: Array) -> bool:
    """Whether whole numbers count through subjects whose rows are adjacent, or who mostly have equally many."""
    numbers, rows = np.unique(values, return_counts=True)
    if not MANY <= len(numbers) < len(values) or rows.max() > 5 * np.median(rows):
        return False
    are_adjacent = np.count_nonzero(np.diff(values)) == len(numbers) - 1
    are_balanced = len(numbers) >= 2.5 * MANY and np.mean(rows == rows.max()) >= 0.6
    is_like_age = numbers[0] == 0 or 10 <= numbers[0] < 100  # by which a table may be sorted too
    tenth = len(numbers) // 10
    has_tails = np.mean([rows[:tenth], rows[-tenth:]]) < 0.6 * rows.mean() or np.mean(np.diff(numbers) == 1) < 0.6
    return bool((are_adjacent or are_balanced) and not (is_like_age or has_tails) and _is_running_number(numbers))


def _is_like_measurement(different: Array) -> bool:
    """Whether distinct numbers are often round, move smoothly down the rows, or form one heap with tails."""
    low, first, third, high = np.quantile(different, [0.1, 0.25, 0.75, 0.9])
    if np.mean(different % 10 == 0) >= 0.4 or np.median(np.abs(np.diff(different))) < 0.1 * (third - first):
        return True
    inner = np.sort(different[(different >= low) & (different <= high)])
    return bool(np.ptp(different) > 2.7 * (third - first) and np.diff(inner).max() < 0.3 * (high - low))


def _is_long_number(values: Array) -> bool:
    """Whether whole numbers look like those of telephones or insurance cards, which are long and of one length."""
    different = pd.unique(values[values >= _LONG_NUMBER])
    if len(different) < min(MANY, max(len(values), 8)) or np.mean(values >= _LONG_NUMBER) < 0.9:
        return False
    digits = np.log10(different).astype(int) + 1
    usual = np.quantile(digits, 0.5, method="lower")
    leeway = 1 if usual >= 10 and np.mean(digits == usual) >= 0.6 else 0  # area codes differ in length
    if np.mean(np.abs(digits - usual) <= leeway) < 0.9:
        return False
    return not _is_like_measurement(different[digits == usual])


def has_identifying_values(column: pd.Series) -> bool:
    """Whether a plain column of numbers, perhaps with gaps, holds running numbers or such as those of telephones."""
    values = column.to_numpy()
    if not (_may_identify(values[:_HEAD]) and _may_be_whole(values[0])):
        return False
    values = values[np.isfinite(values)]
    if not len(values) or (values % 1).any() or values.min() < 0 or values.max() >= 2**63:
        return False
    values = values.astype(np.int64)
    if _MEASURES.search(str(column.name)) or (_YEARS[0] <= values.min() and values.max() <= _YEARS[1]):
        return False
    return _is_running_number(values) or _is_repeated_running_number(values) or _is_long_number(values)


def is_named_identifier(column: pd.Series) -> bool:
    """Whether the name of a plain column of numbers says that it is one, and its values agree."""
    return _may_name_an_identifier(column.name) and bool(np.isfinite(column).all()) and is_identifier(column)


def _may_identify(head: Array) -> Array:
    """Which columns of some first rows have long numbers, or such as seldom repeat but in adjacent rows."""
    ordered = np.sort(head, axis=0)
    different = (ordered[1:] > ordered[:-1]).sum(axis=0)
    changes = ((head[1:] > head[:-1]) | (head[1:] < head[:-1])).sum(axis=0)
    return (different >= 0.9 * changes) | (head >= _LONG_NUMBER).any(axis=0)


def _may_be_whole(cell: object) -> bool:
    if isinstance(cell, float):
        return cell.is_integer() or cell != cell
    return not isinstance(cell, str | bool | np.bool_)


def identifiers_among(frame: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """The columns of numbers that their names or their values show to be identifiers."""
    # The first row rules out most measurements at little cost, and the first hundred nearly all the rest.
    first = frame.head(1).to_numpy()[0] if names else np.empty(0)
    may_be_whole = (
        ~(np.floor(first) < first) if first.dtype == float else np.array(list(map(_may_be_whole, first)), bool)
    )
    suspects = set(frame.columns[may_be_whole].tolist()) if names else ()
    if not (names := [name for name in names if name in suspects]):
        return []
    if len(names) > _FEW_COLUMNS:
        head = frame.iloc[:_HEAD].take(frame.columns.get_indexer_for(names), axis=1).select_dtypes(["integer", float])
        passed = set(head.columns[~_may_identify(head.to_numpy(float, na_value=np.nan))].tolist())
        names = [name for name in names if name not in passed or _may_name_an_identifier(name)]
    numeric = filter(is_numeric, (plain(frame[name]) for name in names))
    return [column.name for column in numeric if is_named_identifier(column) or has_identifying_values(column)]


def is_identifier(column: pd.Series) -> bool:
    """Whether a complete, plain column of numbers only tells its rows apart."""
    values = column.to_numpy(float)
    if (values % 1).any():
        return False
    different = len(np.unique(values))
    if names_a_key(column.name):
        return different >= min(MANY, len(values))
    if different > 0.9 * len(values) and has_identifying_values(column):
        return True
    if different < len(values):
        return False
    if _SUBJECTS.fullmatch(str(column.name)):
        return True
    counts_rows = np.ptp(values) == len(values) - 1 or (np.diff(values) > 0).all()
    return bool(len(values) >= MANY and counts_rows)


def may_label_clusters(column: pd.Series) -> bool:
    """Whether a plain column of numbers, perhaps with gaps, looks like the codes of sites, families or subjects."""
    values = column.to_numpy(float)
    values = values[~np.isnan(values)]
    if (values % 1).any() or (different := len(np.unique(values))) < 3:
        return False
    name = str(column.name)
    if names_a_key(name) or _CLUSTERS.fullmatch(name):
        return True
    # Clusters are usually stored one after another, and numbered from one.
    in_runs = np.count_nonzero(np.diff(values)) == different - 1
    numbered = values.min() in (0, 1) and np.ptp(values) == different - 1
    if _MAYBE_CLUSTERS.fullmatch(name):
        return bool(in_runs and different >= 5) or 30 <= different <= len(values) / 2
    return different >= MANY and (bool(in_runs and numbered) or has_identifying_values(column))
