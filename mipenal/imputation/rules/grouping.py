"""Subjects and clusters in a table: their codes, and the columns that have one value for each."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array

BY_CHANCE = 1e-3  # below this, a pattern within the clusters is no accident


def codes_of(labels: pd.Series | Array) -> Array:
    """Numbered from zero. A row without a label is alone."""
    codes = pd.factorize(labels)[0]
    return np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes).astype(np.intp)


def unit_codes(names: Iterable[Hashable], frame: pd.DataFrame, arrays: Mapping[Any, Array]) -> dict[Hashable, Array]:
    """The codes of those labels that are among the ``arrays`` or the columns."""
    given = [name for name in names if name in arrays or name in frame]
    return {name: codes_of(arrays[name] if name in arrays else frame[name]) for name in given}


def useful_labels(
    labels: Mapping[Hashable, pd.Series | Array], groups: Hashable | None, subject: Hashable | None
) -> tuple[Hashable | None, Hashable | None]:
    """The groups and the subject, but None for one that says nothing more of the rows."""
    if subject is None:
        return groups, None
    subjects = codes_of(labels[subject])
    count = subjects.max() + 1
    if count == len(subjects):
        return groups, None
    if groups is None:
        return None, subject
    clusters = codes_of(labels[groups])
    if len(np.unique(subjects + count * clusters)) > count:
        raise ValueError(
            f"Some subjects, by {subject!r}, have rows in several clusters of {groups!r}. If the labels only repeat "
            "between clusters, make them unique. If people move, leave out groups= and make that column a category."
        )
    return (None if clusters.max() + 1 == count else groups), subject


def read_labels(
    frame: pd.DataFrame, groups: Hashable | None, subject: Hashable | None
) -> tuple[Hashable | None, Hashable | None]:
    """The options of `impute` with these names, checked."""
    for what, name in (("clusters", groups), ("subjects", subject)):
        if name is not None and frame[name].hasnans:
            raise ValueError(f"The {what}, {name!r}, have gaps. Give each such row a label of its own, or drop it.")
    if groups is not None and frame[groups].nunique() in (1, len(frame)):
        raise ValueError(f"groups needs two or more clusters, and some with several rows; {groups!r} has not.")
    if subject is not None and frame[subject].nunique() == 1:
        raise ValueError(f"subject needs two or more people, but {subject!r} is the same in every row.")
    return useful_labels({name: frame[name] for name in (groups, subject) if name is not None}, groups, subject)


def _examples(values: Array, units: Array) -> tuple[Array, Array]:
    """For each unit, its first row with an observed value or -1, and whether another of its values differs."""
    observed = np.flatnonzero(values >= 0)
    examples = np.full(units.max() + 1, -1)
    seen, first = np.unique(units[observed], return_index=True)
    examples[seen] = observed[first]
    differs = values[observed] != values[examples[units[observed]]]
    return examples, np.bincount(units[observed], differs, len(examples)) > 0


def carried(column: pd.Series, units: Array) -> pd.Series:
    """The column with each gap filled from the other rows of its subject or cluster, if those agree."""
    values = pd.factorize(column)[0]
    examples, varies = _examples(values, units)
    takes = (values < 0) & (examples[units] >= 0) & ~varies[units]
    cells = column.array.take(np.where(takes, examples[units], np.arange(len(column))))
    return pd.Series(cells, index=column.index, name=column.name, dtype=column.dtype)


def _chance_of_agreeing(column: pd.Series, units: Array) -> float | None:
    """How likely unrelated rows would agree within the units as these do. None if they do not agree."""
    try:
        values = pd.factorize(column)[0]
    except TypeError:
        return None
    examples, varies = _examples(values, units)
    examples = examples[examples >= 0]
    if varies.any() or not len(examples):
        return None
    shares = np.bincount(values[examples]) / len(examples)
    return float((shares @ shares) ** (np.count_nonzero(values >= 0) - len(examples)))


def find_shared(
    frame: pd.DataFrame,
    codes: Mapping[Hashable, Array],
    subject: Hashable | None,
    derived: Collection[Hashable],
    overruled: Collection[Hashable],
) -> dict[Hashable, Hashable]:
    """The columns that have one value for each cluster or subject, and the label of those.

    A trait is any column that never differs within a subject, but for the ``overruled`` ones. A column describes the
    clusters only if its agreement is beyond chance. ``codes`` has the larger units first.
    """
    shared = {}
    if subject is not None:
        first_rows = np.unique(codes[subject], return_index=True)[1]
    for name, column in frame.items():
        if name in derived or name in codes:
            continue
        rows: Array | slice = slice(None)
        if subject is not None:
            if name in overruled or _chance_of_agreeing(column, codes[subject]) is None:
                continue
            shared[name] = subject
            column = carried(column, codes[subject])
            rows = first_rows  # the rows of one person are no further evidence
        for label in codes.keys() - {subject}:
            chance = _chance_of_agreeing(column.iloc[rows], codes[label][rows])
            if chance is not None and chance < BY_CHANCE:
                shared[name] = label
    return shared


def is_recorded_once(gaps: Array, clusters: Array) -> bool:
    """Whether no cluster has two observed values, although gaps at random would leave many."""
    observed = np.bincount(clusters, ~gaps)
    if observed.max() > 1:
        return False
    sizes = np.bincount(clusters)
    share = 1 - gaps.mean()
    at_most_one = (1 - share) ** (sizes - 1) * (1 + (sizes - 1) * share)
    return bool(np.prod(at_most_one) < 10 * BY_CHANCE)
