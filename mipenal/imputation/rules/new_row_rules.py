"""Which of a table's rules hold for some new rows."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._typing import Array
from ..encoded_table import Table
from .rule_set import Rules
from .ruled_frame import RuledFrame


def computable(rules: Rules, frame: pd.DataFrame) -> list[Hashable]:
    """The derived columns that the frame lacks, although it has what they are made of."""
    present = set(frame.columns)
    for name in rules.targets:
        if name in rules.derived and present.issuperset(rules.sources(name)):
            present.add(name)
    return [name for name in rules.derived if name in present and name not in frame]


def known_units(table: Table, frame: pd.DataFrame) -> dict[Hashable, Array]:
    """By the column that labels them, each new row's cluster or subject in the training table, or -1."""
    labels = [] if table.ruled is None else table.ruled.rules.labels
    return {
        name: pd.Index(pd.factorize(table.given[name])[1].astype(object)).get_indexer(frame[name].astype(object))
        for name in labels
        if name in frame and name in table.given
    }


def _is_hidden(table: Table, name: Hashable) -> bool:
    return name in table.recipe.outcome or (name in table.names and bool(table.plan.outcome[table.names.index(name)]))


def ruled_rows(table: Table, frame: pd.DataFrame) -> RuledFrame:
    """What a gap rests on is added as a column of gaps if the rows lack it, and is filled too."""
    assert table.ruled is not None
    rules = table.ruled.rules
    # A bound that is the outcome, such as the time of follow-up, would give that away.
    bounds = {
        name: tuple(None if _is_hidden(table, end) and not _is_hidden(table, name) else end for end in ends)
        for name, ends in rules.bounds.items()
    }
    rules = replace(rules, bounds={name: (low, high) for name, (low, high) in bounds.items()})
    incomplete = [name for name, column in frame.items() if column.hasnans]
    present = {*frame.columns, *computable(rules, frame)}
    lacking = rules.ancestors(incomplete, with_limits=True) - present
    frame = frame.copy()
    for name in filter(lacking.__contains__, table.frame.columns):
        if name in rules.derived:
            continue
        if name not in table.names:
            raise ValueError(f"A rule of the imputer needs the column {name!r}, which the new rows lack.")
        frame[name] = np.nan
    present |= lacking
    active = rules.restricted(lambda name: name in present and present.issuperset(rules.sources(name)))
    return RuledFrame(active, frame, training=table.ruled)
