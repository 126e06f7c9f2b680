"""Adding the columns of a table that was not imputed."""

from collections.abc import Hashable

import pandas as pd

from .._checks import listing, suggestion
from ..exceptions import DataWarning, warn
from .compaction import compacted
from .history import ColumnHistory, Kind
from .imputations import Imputations


def _keyed(table: pd.DataFrame, first: pd.DataFrame, on: Hashable | None) -> pd.DataFrame:
    """The table with its key as the index, if it can be joined to the imputation ``first``."""
    if on is not None:
        if on in table.columns:
            table = table.set_index(on)
        elif on != table.index.name:
            raise ValueError(f"on names {on!r}, which is not a column of the table.{suggestion(on, table.columns)}")
        if on not in first.columns and on not in (*first.index.names, ".id"):
            raise ValueError(f"on names {on!r}, which the imputations lack.{suggestion(on, first.columns)}")
    if not (table.index.is_unique or (on is None and table.index.equals(first.index))):
        repeated = table.index[table.index.duplicated()]
        raise ValueError(f"The table has duplicate keys: {listing(repeated, 3)}.")
    clash = first.columns.intersection(table.columns)
    if len(clash):
        raise ValueError(f"Both the imputations and the table have column {listing(clash)}. Rename or drop it.")
    return table


def _keys(frame: pd.DataFrame, on: Hashable | None) -> pd.Index:
    if on in frame.columns:
        return pd.Index(frame[on])
    if on is not None and on in frame.index.names:
        return frame.index.get_level_values(on)
    return frame.index


def _report_unmatched(keys: pd.Index, table: pd.DataFrame) -> None:
    unmatched = keys[~keys.isin(table.index)]
    if not len(unmatched):
        return
    message = f"The table has no row for {len(unmatched):,} of {len(keys):,} subjects: {listing(unmatched, 3)}."
    if len(unmatched) == len(keys):
        raise ValueError(f"{message} Its keys are {listing(table.index, 3)}.")
    warn(f"{message} They have gaps in the new columns.", DataWarning)


def joined(core: Imputations, table: pd.DataFrame, on: Hashable | None) -> Imputations:
    """What `ImputedData.join` gives."""
    first = core.frames[0]
    if on is None and first.index.name in table.columns:
        on = first.index.name
    table = _keyed(table, first, on)
    _report_unmatched(_keys(first, on), table)
    is_key_filled = on in core.columns and core.history.rests_on_filled(on)
    keys = core.frames.select([on]) if is_key_filled else [first]
    added = compacted(table.reindex(_keys(frame, on)).set_axis(frame.index) for frame in keys)
    history = ColumnHistory(Kind.MAPPED, sources=(on,) if is_key_filled else ())
    return core.with_columns(added, dict.fromkeys(table.columns, history))
