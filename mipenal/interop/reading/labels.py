"""Value labels, which turn coded columns into categories."""

from collections import Counter
from collections.abc import Hashable

import pandas as pd

from ..._checks import listing
from ...data.columns import differs
from ...data.stacked.blocks import Unstacked
from ...exceptions import DataWarning, warn
from .read_options import FileTable, Labels


def with_labels(parts: Unstacked, tables: list[FileTable]) -> Unstacked:
    """Make a category of each column in which every value has a label."""
    frames = [*parts.frames, *([] if parts.original is None else [parts.original])]
    categories: list[dict[str, pd.Series]] = [{} for _ in frames]
    for name, texts in _merged(tables).items():
        if not all(name in frame for frame in frames):
            continue
        used = sorted({value for frame in frames for value in frame[name].dropna().unique().tolist()})
        if not used:
            continue
        if unlabelled := [value for value in used if value not in texts]:
            _question_unlabelled(name, unlabelled, texts, parts)
            continue
        levels = _distinct_levels(name, {value: texts[value] for value in used})
        dtype = pd.CategoricalDtype(list(levels.values()))
        for frame, columns in zip(frames, categories):
            columns[str(name)] = frame[name].map(levels).astype(dtype)
    if not categories[0]:
        return parts
    frames = [frame.copy() for frame in frames]
    for frame, columns in zip(frames, categories):
        for name, column in columns.items():
            frame[name] = column
    return Unstacked(frames[: len(parts.frames)], None if parts.original is None else frames[-1])


def _merged(tables: list[FileTable]) -> Labels:
    merged: Labels = {}
    for table in tables:
        for name, texts in table.labels.items():
            known = merged.setdefault(name, {})
            if any(known.setdefault(value, text) != text for value, text in texts.items()):
                raise ValueError(f"Column {name!r} has other value labels in {table.where} than in {tables[0].where}.")
    return merged


def _distinct_levels(name: Hashable, levels: dict[float | str, str]) -> dict[float | str, str]:
    """A level for each value. Those that share a label stay apart, as they do in the models of Stata and SPSS."""
    counts = Counter(levels.values())
    renamed = {}
    for value, text in levels.items():
        if counts[text] > 1:
            code = value if isinstance(value, str) else f"{value:.15g}"
            renamed[value] = f"{text} ({code})"
    if renamed:
        warn(
            f"Column {name!r} has one label for several values, which become the levels {listing(renamed.values())}. "
            "Merge them with data.map if they are one group.",
            DataWarning,
        )
    return levels | renamed


def _question_unlabelled(
    name: Hashable, unlabelled: list[float | str], texts: dict[float | str, str], parts: Unstacked
) -> None:
    """Warn if the column is a factor as observed, and only its filled cells have no label."""
    first = parts.frames[0][name]
    if parts.original is not None:
        observed = parts.original[name].dropna()
    else:
        for frame in parts.frames[1:]:
            first = first.mask(differs(first, frame[name]))
        observed = first.dropna()
    if observed.nunique() > 1 and observed.isin(list(texts)).all():
        warn(
            f"Column {name!r} has a label for every observed value, but none for the imputed {listing(unlabelled, 3)}, "
            "so it keeps its codes. If it is a factor, label or round those values, or use C() in the formula.",
            DataWarning,
        )
