"""The inside of `ImputedData`: the one record of which cells were filled, and by what rule."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import converted, is_same_dtype
from .compaction import compacted
from .frames import Frames, varying_numbers
from .history import UNKNOWN, ColumnHistory, History, Kind, Rule


def _filled_cells(frames: Frames, original: pd.DataFrame | None) -> Array:
    """(rows, columns). Where the original lacks a column, the cells that vary are all that can be told."""
    names = frames.columns.tolist()
    filled = np.zeros(frames.table.shape, bool, order="F")
    if not frames.cells and (original is None or original is frames.table):
        return filled
    known = np.zeros(len(names), bool) if original is None else frames.columns.isin(original.columns)
    if original is not None:
        shared = slice(None) if original.columns.equals(frames.columns) else frames.columns[known]
        before, after = (frame.loc[:, shared].isna().to_numpy(dtype=bool) for frame in (original, frames[0]))
        filled[:, known] = before & ~after
    guessed = [j for j in np.flatnonzero(~known).tolist() if names[j] in frames.cells]
    numbers = np.array([j for j in guessed if names[j] in frames.float_columns], np.intp)
    rows, positions, values = frames.stacked_cells([names[j] for j in numbers.tolist()])
    filled[rows, numbers[positions]] = varying_numbers(values)
    for j in np.setdiff1d(guessed, numbers).astype(int).tolist():
        filled[frames.varying_rows(names[j]), j] = True
    return filled


@dataclass(frozen=True, kw_only=True, eq=False)
class Imputations:
    """Imputations of one table, with all that is known of their making.

    Attributes
    ----------
    filled_cells : (rows, columns) bool
        Those that were filled, or computed from filled ones. In an `unsure` column they are only a guess. A trait that
        was carried from another row of its subject was not filled.
    missing_cells : dict
        By column, the rows that a report counts as missing, if those are not just its filled and its empty cells.
    has_original : bool
        Whether the table before imputation is known.
    original : DataFrame or None
        That table as it was given, until the columns change. It is usually the table of the ``frames`` itself.
    subject, groups : column names or None
        As given to `impute`.
    source_rows : Array or None
        The position of each row in the imputer's table, once rows were chosen or moved.
    """

    frames: Frames
    filled_cells: Array
    history: History
    missing_cells: dict[Hashable, Array] = field(default_factory=dict)
    has_original: bool = False
    original: pd.DataFrame | None = None
    imputer: Any = None  # an Imputer, which belongs to a layer above
    subject: Hashable | None = None
    groups: Hashable | None = None
    source_rows: Array | None = None
    labels: dict[Hashable, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        frames: Iterable[pd.DataFrame],
        observed: pd.DataFrame | None = None,
        *,
        imputer: Any = None,
        history: History | None = None,
        subject: Hashable | None = None,
        groups: Hashable | None = None,
        known: pd.DataFrame | None = None,
    ) -> "Imputations":
        """From aligned frames, and the table as it was ``observed``, which is not copied.

        ``history`` needs to hold only the rules. ``known`` is that table with each subject's traits carried to their
        other rows: such a cell was not imputed, and counts as observed.
        """
        if not isinstance(frames, Frames):
            frames = compacted(frames, observed)
        filled = _filled_cells(frames, observed if known is None else known)
        history = History(history.columns if history else {}, gaps_known=observed is not None or frames.m == 1)
        if observed is not None and observed is not frames.table:
            history = history.with_columns({name: UNKNOWN for name in frames.columns if name not in observed})
        if filled.any():
            history = history.with_filled(frames.columns[filled.any(axis=0)].tolist())
        core = cls(
            frames=frames,
            filled_cells=filled,
            history=history,
            has_original=observed is not None,
            original=observed,
            imputer=imputer,
            subject=subject,
            groups=groups,
        )
        conditional = [name for name, column in history.columns.items() if column.condition is not None]
        return core.without_skipped([*conditional, *history.descendants(conditional)]) if conditional else core

    def without_skipped(self, names: Iterable[Hashable]) -> "Imputations":
        """Count no cell of these columns as missing that a rule skipped in most imputations."""
        missing = dict(self.missing_cells)
        for name in dict.fromkeys(names):
            needed = [name, *self.history.ancestors([name])]
            if all(column in self.columns for column in needed):
                applies = [self.history.applies(name, frame) for frame in self.frames.select(needed)]
                missing[name] = self.missing([name])[:, 0] & (np.mean(applies, axis=0) >= 0.5)
        return replace(self, missing_cells=missing)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "observed"}

    @property
    def m(self) -> int:
        return self.frames.m

    @property
    def nobs(self) -> int:
        return len(self.frames.table)

    @property
    def columns(self) -> pd.Index:
        return self.frames.columns

    @property
    def has_rules(self) -> bool:
        """Whether some column is computed from others by a rule."""
        return any(column.rule is not None for column in self.history.columns.values())

    @property
    def gaps_known(self) -> bool:
        """False for a plain list of imputations. A single table that nobody says was imputed has none."""
        return self.history.gaps_known

    @cached_property
    def observed(self) -> pd.DataFrame | None:
        """The table before imputation, with gaps also in the cells that were computed from filled ones."""
        if self.original is not None or not self.has_original:
            return self.original
        return self.with_gaps()

    def with_gaps(self) -> pd.DataFrame:
        """An imputation without its `filled` cells, even where those are only a guess."""
        return self.frames[0].mask(self.filled_cells)

    def filled(self, names: Iterable[Hashable]) -> Array:
        """(rows, names): the cells that were filled, or computed from filled ones."""
        return self.filled_cells[:, [self.columns.get_loc(name) for name in names]]

    def missing(self, names: Iterable[Hashable]) -> Array:
        """(rows, names): the cells that were missing, filled or not. One that a rule skipped does not count."""
        names = list(names)
        missing = self.filled(names) | self.frames[0].loc[:, names].isna().to_numpy(dtype=bool)
        for j, name in enumerate(names):
            if name in self.missing_cells:
                missing[:, j] = self.missing_cells[name]
        return missing

    def unsure(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Those of which it is not known which cells were filled."""
        return [name for name in names if not self.history[name].is_exact]

    # Other rows, imputations or columns

    def take(self, rows: Array) -> "Imputations":
        """The rows in these positions, which may repeat."""
        frames = self.frames.take(rows)
        original = self.original
        if original is not None:
            original = frames.table if original is self.frames.table else original.take(rows)
        return replace(
            self,
            frames=frames,
            filled_cells=self.filled_cells[rows],
            missing_cells={name: missing[rows] for name, missing in self.missing_cells.items()},
            original=original,
            source_rows=self.imputer_rows(rows),
        )

    def with_chains(self, chosen: slice) -> "Imputations":
        """Some of the imputations."""
        return replace(self, frames=self.frames[chosen], imputer=self.imputer and self.imputer[chosen])

    def with_frames(self, frames: Iterable[pd.DataFrame]) -> "Imputations":
        """Other values for the same rows and columns. The same cells count as filled."""
        return replace(self, frames=frames if isinstance(frames, Frames) else compacted(frames, self.frames.table))

    def select(self, names: Iterable[Hashable]) -> "Imputations":
        """Some columns. The history stays whole."""
        frames = self.frames.select(names)
        if frames is self.frames:
            return self
        missing = {name: cells for name, cells in self.missing_cells.items() if name in frames.columns}
        return replace(
            self, frames=frames, filled_cells=self.filled(frames.columns), missing_cells=missing, original=None
        )

    def gaps_made_from(self, sources: Iterable[Hashable], values: pd.Series) -> tuple[Array, Array]:
        """The filled and the missing rows of a column whose ``values`` were computed row by row from ``sources``."""
        sources = list(sources)
        is_empty = values.isna().to_numpy()
        missing = self.missing(sources)
        skipped = (self.frames[0].loc[:, sources].isna().to_numpy(dtype=bool) & ~missing).any(axis=1)
        filled = self.filled(sources)
        return filled.any(axis=1) & ~is_empty, (filled & missing).any(axis=1) | (is_empty & ~skipped)

    def with_columns(self, added: Frames, columns: Mapping[Hashable, ColumnHistory]) -> "Imputations":
        """With further columns, which were computed row by row from the sources that their histories name."""
        filled = np.zeros(added.table.shape, bool)
        missing = dict(self.missing_cells)
        histories = {}
        for j, name in enumerate(added.columns):
            sources = [self.history[source] for source in columns[name].sources]
            if sources:
                filled[:, j], missing[name] = self.gaps_made_from(columns[name].sources, added.column(name, 0))
            histories[name] = replace(
                columns[name],
                is_filled=any(source.is_filled for source in sources),
                is_exact=all(source.is_exact for source in sources),
                is_added=True,
            )
        earlier = {name: column for name, column in self.history.columns.items() if name not in histories}
        return replace(
            self,
            frames=self.frames.beside(added),
            filled_cells=np.column_stack([self.filled_cells, filled]),
            missing_cells=missing,
            history=replace(self.history, columns=earlier | histories),
            original=None,
        )

    def with_derived(self, name: Hashable, rule: Rule) -> "Imputations":
        """With a column that the rule computes in every imputation."""
        sources = self.frames.select(rule.columns)
        frames = sources if sources.cells else sources[:1]
        added = compacted(
            rule(frame).to_frame().set_axis(pd.Index([name], tupleize_cols=False), axis=1) for frame in frames
        )
        return self.with_columns(added, {name: ColumnHistory(Kind.DERIVED, rule.columns, rule)})

    # Imputing again

    def imputer_rows(self, rows: Array) -> Array:
        """The positions of some rows in the table that the imputer was given."""
        return rows if self.source_rows is None else self.source_rows[rows]

    def refilled(self, rows: Array, fresh: "Imputations") -> "Imputations":
        """Some rows with the imputer's ``fresh`` imputations of their `imputer_rows`.

        Assigned columns are computed again and complete ones carried over. The unrepeatable ones are left out.
        """
        history = self.history
        lost = set(history.unrepeatable(self.columns))
        names = [name for name in self.columns if name not in lost]
        imputed = [name for name in names if history.is_as_imputed(name) and name in fresh.columns]
        core = fresh.select(imputed)
        ours = self.frames[0].dtypes.to_dict()
        theirs = core.frames[0].dtypes.to_dict()
        if dtypes := {name: ours[name] for name in imputed if not is_same_dtype(ours[name], theirs[name])}:
            core = replace(core, frames=compacted(_as_far_as_typed(f, dtypes) for f in core.frames), original=None)
        index = self.frames.index[rows]
        if not core.frames.index.identical(index):
            core = replace(core, frames=Frames(core.frames.table.set_axis(index), core.frames.cells, core.m))
            core = replace(core, original=None)

        added = [name for name in names if name not in core.columns]
        if carried := [name for name in added if history[name].rule is None]:
            values = Frames(self.frames[0].loc[:, carried].take(rows), {}, core.m)
            core = core.with_columns(values, {name: ColumnHistory(history[name].kind) for name in carried})
        for name, column in history.columns.items():
            if name in added and column.rule is not None:
                core = core.with_derived(name, column.rule)
        return replace(
            core.select(names), history=history, subject=self.subject, groups=self.groups, labels=self.labels
        )


def _as_far_as_typed(frame: pd.DataFrame, dtypes: Mapping[Hashable, Any]) -> pd.DataFrame:
    """With the dtypes that a map gave its columns, such as the order of levels, where they hold the new values."""
    frame = frame.copy(deep=False)
    for name, dtype in dtypes.items():
        frame[name] = converted(frame[name], dtype)
    return frame
