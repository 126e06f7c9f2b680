"""The container of multiply imputed data."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from .._checks import listing, type_name
from .._typing import Array
from ..exceptions import DataWarning, warn
from ..report.summary import Number, Summary, Table
from ..storage import Saveable, stored
from .align import align, align_rows, check_frame
from .columns import differs
from .filled import question_changed_observations
from .gaps import GapRecord, trace_gaps
from .joining import joined, keyed, keys_of, report_unmatched
from .plotting import check_kind, plot_filled_values, plot_pattern, plot_traces
from .polars_frames import as_pandas
from .stacked.layouts import split_long, stack_long

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def _detached(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that later edits of ``frame`` do not reach, nor the other way round."""
    return frame.copy(deep=not _COPY_ON_WRITE)


def _aligned(frames: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    for d, frame in enumerate(frames, 1):
        yield align(frame, frames[0], f"imputation {d}")


@stored("imputed data")
class ImputedData(Sequence[pd.DataFrame], Saveable):
    """A read-only sequence of completed copies of one table.

    Parameters
    ----------
    frames : iterable of DataFrame
        The imputations. Rows are matched by index and columns by name, in the order of the first frame.
    original : DataFrame, optional
        The table before imputation. It tells exactly which cells were filled.
    labels : dict, optional
        See `labels`.

    Attributes
    ----------
    imputer : Imputer or None
        What made the imputations, if they came from `impute`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> data.m, data.nobs
    (10, 418)
    """

    imputer: Any = None  # an Imputer, which belongs to a layer above
    _labels: dict[Hashable, str] | None = None

    # The package reads these without the copy that protects them from a user's edits.
    stored_frames: list[pd.DataFrame]
    stored_original: pd.DataFrame | None
    gap_record = GapRecord({})

    def __init__(
        self,
        frames: Iterable[pd.DataFrame],
        original: pd.DataFrame | None = None,
        *,
        labels: Mapping[Hashable, str] | None = None,
    ) -> None:
        if isinstance(frames, str | bytes) or hasattr(frames, "columns") or not isinstance(frames, Iterable):
            raise TypeError(f"The imputations must be a list of DataFrames, not {type_name(frames)}.")
        if isinstance(frames, ImputedData) and original is None:
            original = frames.stored_original
            self.imputer = frames.imputer
            self.gap_record = frames.gap_record
        self.labels = labels if labels is not None else frames.labels if isinstance(frames, ImputedData) else {}
        given = [as_pandas(frame) for frame in (frames.values() if isinstance(frames, Mapping) else frames)]
        if not given:
            raise ValueError("The list of imputations is empty.")
        for d, frame in enumerate(given, 1):
            check_frame(frame, f"Imputation {d}")
        self.stored_frames = [_detached(frame) for frame in _aligned(given)]
        self.stored_original = None if original is None else self._checked_original(as_pandas(original))
        self._warn_if_identical()

    def _warn_if_identical(self) -> None:
        first = self.stored_frames[0]
        if self.m > 1 and all(first.equals(frame) for frame in self.stored_frames[1:]):
            warn(
                f"All {self.m} imputations are identical, so the results ignore any missing data. If you collected "
                "them from an imputer that reuses one frame, such as MICEData.next_sample(), copy each one.",
                DataWarning,
            )

    @classmethod
    def from_aligned(
        cls, frames: list[pd.DataFrame], original: pd.DataFrame | None = None, imputer: Any = None
    ) -> "ImputedData":
        """Wrap frames that are known to be aligned, and that nobody else holds.

        :meta private:
        """
        data = cls.__new__(cls)
        data.stored_frames = frames
        data.stored_original = original
        data.imputer = imputer
        return data

    def _derived(
        self, frames: list[pd.DataFrame], original: pd.DataFrame | None = None, imputer: Any = None
    ) -> "ImputedData":
        data = self.from_aligned(frames, original, imputer)
        data.labels = self.labels
        data.gap_record = self.gap_record
        return data

    @classmethod
    def from_long(
        cls, frame: pd.DataFrame, imputation: Hashable | None = None, id: Hashable | None = None
    ) -> "ImputedData":
        """Split a table in which the imputations are stacked, or which is in Stata's wide style.

        Block 0 becomes `original` if it has gaps that the others lack.

        Parameters
        ----------
        frame : DataFrame
        imputation : str, optional
            The column that numbers the imputations. Those of mice, Stata, SPSS, SAS, Amelia and NHANES are found
            by name.
        id : str, optional
            The column that identifies a subject; it becomes the index. Without one that is known by name, rows
            are matched by their position in each block.

        Returns
        -------
        ImputedData
        """
        return cls(*split_long(as_pandas(frame), imputation, id))

    def _checked_original(self, original: pd.DataFrame) -> pd.DataFrame:
        check_frame(original, "original")
        original = align_rows(original, self.stored_frames[0].index, "the original")
        question_changed_observations(original, self.stored_frames)
        return _detached(original)

    def __len__(self) -> int:
        return len(self.stored_frames)

    @overload
    def __getitem__(self, item: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, item: slice) -> "ImputedData": ...
    def __getitem__(self, item: int | slice) -> "pd.DataFrame | ImputedData":
        if not isinstance(item, slice):
            if not isinstance(item, int | np.integer):
                advice = "to choose rows or columns use data.map(lambda frame: frame[...])"
                if isinstance(item, str):
                    advice = f"for a column use data[0][{item!r}]"
                raise TypeError(f"ImputedData is indexed by imputation number; {advice}.")
            return _detached(self.stored_frames[item])
        if not self.stored_frames[item]:
            raise ValueError("The slice holds no imputation.")
        imputer = self.imputer and self.imputer.with_chains(item)
        return self._derived(self.stored_frames[item], self.stored_original, imputer)

    def __repr__(self) -> str:
        columns = self.stored_frames[0].shape[1]
        return f"<ImputedData: {self.m} imputations of {self.nobs} subjects and {columns} columns>"

    @property
    def m(self) -> int:
        """The number of imputations."""
        return len(self.stored_frames)

    @property
    def nobs(self) -> int:
        """The number of subjects."""
        return len(self.stored_frames[0])

    @property
    def labels(self) -> dict[Hashable, str]:
        """What tables and plots call each column. SPSS, Stata and SAS files bring theirs; you may set or update it."""
        if self._labels is None:
            self._labels = {}
        return self._labels

    @labels.setter
    def labels(self, labels: Mapping[Hashable, str]) -> None:
        if not isinstance(labels, Mapping):
            raise TypeError(f"labels must be a dict by column name, not {type_name(labels)}.")
        self._labels = dict(labels)

    @property
    def original(self) -> pd.DataFrame | None:
        """The table before imputation, if it is known."""
        return None if self.stored_original is None else _detached(self.stored_original)

    @property
    def imputed(self) -> pd.DataFrame:
        """Which cells were filled.

        Without `original`, these are the cells that differ between imputations. That misses a cell which drew the
        same value every time.
        """
        first = self.stored_frames[0]
        return pd.DataFrame(self.filled_cells(list(first.columns)), index=first.index, columns=first.columns)

    def filled_cells(self, names: list[Hashable]) -> Array:
        first = self.stored_frames[0]
        original = self.stored_original
        filled = np.zeros((self.nobs, len(names)), bool)
        for j, name in enumerate(names):
            column = first[name]
            if original is not None and name in original:
                filled[:, j] = original[name].isna().to_numpy() & column.notna().to_numpy()
            else:
                for frame in self.stored_frames[1:]:
                    filled[:, j] |= differs(column, frame[name])
        return filled

    def missing_cells(self, names: Sequence[Hashable]) -> Array:
        """(subjects, names): the cells that were missing. One that was skipped in most imputations does not count.

        :meta private:
        """
        missing = self.filled_cells(list(names)) | self.stored_frames[0][list(names)].isna().to_numpy()
        for j, name in enumerate(names):
            if name in self.gap_record.cells:
                missing[:, j] = self.gap_record.cells[name]
            elif self.imputer is not None and missing[:, j].any():
                missing[:, j] &= np.mean([self.imputer.applies(name, own) for own in self.stored_frames], axis=0) >= 0.5
        return missing

    def unsure_gaps(self, names: Iterable[Hashable]) -> list[Hashable]:
        """The computed columns whose `missing_cells` are a guess.

        :meta private:
        """
        return [name for name in names if name in self.gap_record.unsure]

    def _every_gap(self) -> GapRecord:
        """For a result that has no imputer to say what was skipped."""
        names = list(self.stored_frames[0].columns)
        return GapRecord(dict(zip(names, self.missing_cells(names).T.copy())), self.gap_record.unsure)

    def take_subjects(self, subjects: Array) -> "ImputedData":
        original = None if self.stored_original is None else self.stored_original.take(subjects)
        data = self._derived([frame.take(subjects) for frame in self.stored_frames], original)
        data.gap_record = self.gap_record.take(subjects)
        return data

    def to_long(self) -> pd.DataFrame:
        """Stack the imputations in the layout of R's mice, whose ``as.mids`` reads it.

        Returns
        -------
        DataFrame
            ``.imp`` is 0 for the table with its gaps, and then numbers the imputations. ``.id`` is the index, or
            counts from 1 if that has several levels or repeats a label; named levels then become columns.
        """
        filled = self.imputed
        with_gaps = self.stored_frames[0].mask(filled.to_numpy()) if filled.any(axis=None) else None
        return stack_long(self.stored_frames, with_gaps)

    def map(self, func: Callable[[pd.DataFrame], pd.DataFrame]) -> "ImputedData":
        """Apply a function to a copy of each imputation, to derive columns or to choose rows.

        The result has no `imputer`, which would not know the new columns. A changed or new cell counts as filled
        if it differs between imputations, or if the cell of that name was filled. For a category or a
        standardised number that does not show the gaps, so reports call their count uncertain. With ``derived=`` of
        `impute` it is exact.

        Parameters
        ----------
        func : callable
            Takes a DataFrame and returns one. It must keep the same subjects in every imputation.

        Returns
        -------
        ImputedData
        """
        frames = [as_pandas(func(frame)) for frame in self]
        for frame in frames:
            check_frame(frame, "What the function returns")
        if len({len(frame) for frame in frames}) > 1:
            raise ValueError(
                "The function keeps different subjects in different imputations. For a subgroup that rests on an "
                "imputed column, give the model or table_one a subset=."
            )
        mapped = self._derived(list(_aligned(frames)))
        mapped.gap_record = GapRecord({})
        was_filled = self.imputed
        if not self._recognises_rows(mapped, was_filled):
            return mapped
        before = self.stored_frames[0]
        after = frames[0]
        rows = np.arange(self.nobs) if after.index.equals(before.index) else before.index.get_indexer(after.index)
        was_filled = was_filled.take(rows)
        varies = mapped.imputed
        gaps = trace_gaps(self._every_gap().take(rows), was_filled, before.isna().take(rows), varies, after.isna())
        if self.m == 1 and was_filled.any(axis=None):  # nothing varies, so nothing shows what a new column rests on
            gaps = replace(gaps, unsure=(*gaps.unsure, *after.columns.difference(before.columns, sort=False)))
        mapped.gap_record = gaps
        if self.stored_original is not None:
            inherited = was_filled.reindex(columns=after.columns, fill_value=False)
            mapped.stored_original = after.mask(inherited.to_numpy(dtype=bool) | varies.to_numpy())
        return mapped

    def _recognises_rows(self, mapped: "ImputedData", was_filled: pd.DataFrame) -> bool:
        """Whether the index of ``mapped`` still names our subjects. Warns if they seem to have been shuffled."""
        before = self.stored_frames[0]
        after = mapped.stored_frames[0]
        labels_are_known = after.index.equals(before.index)
        if not labels_are_known and before.index.is_unique and after.index.isin(before.index).all():
            labels_are_known = True
            before = before.reindex(after.index)
        shared = [name for name in before.columns.intersection(after.columns) if before[name].nunique() > 1]
        # An index that was numbered afresh no longer says which subject a row is; then no column agrees with before.
        if labels_are_known and any(not differs(before[name], after[name]).any() for name in shared):
            return True
        complete = [name for name in shared if not was_filled[name].any()]
        if complete and mapped.filled_cells(complete).any(axis=0).all():
            warn(
                "Columns that were complete now differ between imputations. Sort or drop rows and keep the index.",
                DataWarning,
            )
        return False

    def join(self, table: pd.DataFrame, on: Hashable | None = None) -> "ImputedData":
        """Add the columns of a table that was not imputed to every imputation.

        Parameters
        ----------
        table : DataFrame
            With one row for each value of the key.
        on : str, optional
            The key: a column or the index, on each side. By default the index of the imputations is matched to
            the column of the same name, or else to the table's index.

        Returns
        -------
        ImputedData
        """
        table = as_pandas(table)
        check_frame(table, "table")
        first = self.stored_frames[0]
        if on is None and first.index.name in table.columns:
            on = first.index.name
        table = keyed(table, first, on)
        report_unmatched(keys_of(first, on), table)
        original = self.stored_original
        if original is not None and (on not in first.columns or on in original.columns):
            original = original.drop(columns=table.columns, errors="ignore")
            original = joined(original, table, on)
        key_was_imputed = on in first.columns and self.filled_cells([on]).any()
        frames = [joined(frame, table, on) for frame in self.stored_frames]
        data = self._derived(frames, original, None if key_was_imputed else self.imputer)
        if key_was_imputed:
            gaps = self._every_gap()
            added = [name for name in frames[0] if name not in first]
            cells = {name: gaps.cells[on] | frames[0][name].isna().to_numpy() for name in added}
            data.gap_record = GapRecord(gaps.cells | cells, (*gaps.unsure, *(added if on in gaps.unsure else ())))
        return data

    def summary(self) -> Summary:
        """Count the filled cells of each column. For the imputations of `impute`, add methods, R-hat and rules.

        Returns
        -------
        Summary
        """
        filled = self.imputed
        facts = {
            "Subjects": f"{self.nobs:,}",
            "Imputations": str(self.m),
            "Columns": f"{filled.shape[1]:,}",
            "Subjects with a filled cell": f"{filled.any(axis=1).sum():,}",
        }
        notes = []
        if self.stored_original is None:
            notes.append("Cells count as filled if they differ between imputations.")
        elif self.gap_record.unsure:
            notes.append(
                f"Cells of {listing(self.gap_record.unsure)} count as filled if they differ between imputations."
            )
        rules = [] if self.imputer is None else self.imputer.rules
        if rules:
            notes += self._note_on_skips(filled)
        if self.imputer is not None:
            facts["Sweeps"] = str(self.imputer.maxiter)
            notes += self.imputer.notes
        tables = [self._table_of_gaps(filled)]
        if rules:
            tables.append(Table(["", "rule"], [[str(name), text] for name, text in rules]))
        return Summary("Imputed data", facts, tables, notes)

    def _note_on_skips(self, filled: pd.DataFrame) -> list[str]:
        skipped = (filled & ~self.missing_cells(list(filled.columns))).sum()
        counts = [f"{count:,} of {name}" for name, count in skipped.items() if count]
        return [f"Among the filled cells are skipped ones, which a rule set: {'; '.join(counts)}."] if counts else []

    def _table_of_gaps(self, filled: pd.DataFrame) -> Table:
        header = ["", "filled", "% filled", "still missing"]
        missing = self.stored_frames[0].isna().sum()
        rows: dict[Hashable, list[str | Number]] = {}
        for name, count in filled.sum().items():
            if count or missing[name]:
                percent = Number.fixed(100 * count / self.nobs, 1)
                rows[name] = [str(name), Number.whole(count), percent, Number.whole(missing[name])]
        if self.imputer is not None:
            header += ["method", "R-hat"]
            methods = self.imputer.methods
            r_hat = self.imputer.r_hat.dropna()
            for name, row in rows.items():
                row.append(methods.get(name, ""))
                row.append(Number.fixed(r_hat[name], 2) if name in r_hat else "")
        return Table(header, list(rows.values()))

    def plot(self, kind: str = "imputed", column: Hashable | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a check of the imputations.

        Parameters
        ----------
        kind : {"imputed", "pattern", "trace"}
            The filled values against the observed ones, the pattern of the gaps, or the chains of `impute`.
        column : str, optional
            By default, the twelve columns with the most filled cells; on a given ``ax``, the first of them.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure
        """
        kind = check_kind(kind)
        filled = self.imputed
        if kind == "imputed":
            return plot_filled_values(self.stored_frames, filled=filled, column=column, ax=ax)
        if kind == "pattern":
            return plot_pattern(self.stored_frames[0], filled, ax)
        if self.imputer is None:
            raise ValueError("Only the imputations of mipenal.impute() have traces.")
        return plot_traces(self.imputer.chain_means, self.imputer.r_hat, m=self.m, filled=filled, column=column, ax=ax)
