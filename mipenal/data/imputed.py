"""The container of multiply imputed data."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from .._checks import type_name
from ..exceptions import DataWarning, warn
from ..report.summary import Summary
from ..storage import Saveable
from .align import align, align_rows, check_frame
from .carried_labels import with_labels
from .frames import detached, unshared
from .gap_summary import summarise
from .imputations import Imputations
from .joining import joined
from .listed import ListedImputations
from .mapping import mapped
from .original_check import question_changed_observations
from .plotting import check_kind, plot_filled_values, plot_pattern, plot_traces
from .polars_frames import as_pandas
from .stacked.layouts import split_long, stack_long

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _read_labels(labels: Mapping[Hashable, str]) -> dict[Hashable, str]:
    if not isinstance(labels, Mapping):
        raise TypeError(f"labels must be a dict by column name, not {type_name(labels)}.")
    return dict(labels)


def _read(frames: Iterable[pd.DataFrame], original: pd.DataFrame | None, labels: dict[Hashable, str]) -> Imputations:
    """Check and align what a user gave. A plain list stays whole, since its owner holds those frames anyway."""
    given = [as_pandas(frame) for frame in (frames.values() if isinstance(frames, Mapping) else frames)]
    if not given:
        raise ValueError("The list of imputations is empty.")
    for d, frame in enumerate(given, 1):
        check_frame(frame, f"Imputation {d}")
    aligned = [align(frame, given[0], f"imputation {d}") for d, frame in enumerate(given, 1)]
    if len(aligned) > 1 and original is None:
        if isinstance(frames, Collection):
            return ListedImputations.of_list(list(map(detached, aligned)), labels)
        aligned[0] = unshared(aligned[0])
    if original is not None:
        original = as_pandas(original)
        check_frame(original, "original")
        original = unshared(align_rows(original, given[0].index, "the original"))
    core = Imputations.of(aligned, original)
    if original is not None:
        question_changed_observations(original, core.frames)
    return replace(core, labels=labels) if labels else core


def _question_identical(core: Imputations) -> None:
    if core.m > 1 and core.frames.are_identical():
        warn(
            f"All {core.m} imputations are identical, so the results ignore any missing data. If you collected "
            "them from an imputer that reuses one frame, such as MICEData.next_sample(), copy each one.",
            DataWarning,
        )


def wrap(core: Imputations) -> "ImputedData":
    """The public face of ``core``, with labels of its own. Nothing is checked."""
    data = ImputedData.__new__(ImputedData)
    data._core = replace(core, labels=dict(core.labels))
    return data


class ImputedData(Sequence[pd.DataFrame], Saveable):
    """A read-only sequence of completed copies of one table.

    It holds the table once, with the cells that were filled. Each frame that it hands out is yours to change, and no
    change reaches the imputations. To change those, use `assign`, `map` or `join`.

    Parameters
    ----------
    frames : iterable of DataFrame
        The imputations. Rows are matched by index and columns by name, in the order of the first frame.
    original : DataFrame, optional
        The table before imputation. Without it the filled cells are unknown, and what needs them says so.
    labels : dict, optional
        See `labels`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> data.m, data.nobs
    (10, 418)
    """

    _core: Imputations

    def __init__(
        self,
        frames: Iterable[pd.DataFrame],
        original: pd.DataFrame | None = None,
        *,
        labels: Mapping[Hashable, str] | None = None,
    ) -> None:
        if isinstance(frames, str | bytes) or hasattr(frames, "columns") or not isinstance(frames, Iterable):
            raise TypeError(f"The imputations must be a list of DataFrames, not {type_name(frames)}.")
        if labels is None:
            labels = frames.labels if isinstance(frames, ImputedData) else {}
        if isinstance(frames, ImputedData) and original is None:
            self._core = replace(frames._core, labels=_read_labels(labels))
        else:
            self._core = _read(frames, original, _read_labels(labels))
        _question_identical(self._core)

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
            The column that numbers the imputations. Those of mice, Stata, SPSS, SAS, Amelia, NHANES and the Survey
            of Consumer Finances are found by name.
        id : str, optional
            The column that identifies a subject; it becomes the index. Without one that is known by name, rows
            are matched by their position in each block.

        Returns
        -------
        ImputedData
        """
        frames, original = split_long(as_pandas(frame), imputation, id)
        return cls(iter(frames), original)  # a list would keep the whole stack alive

    def __len__(self) -> int:
        return self._core.m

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
            if not -self.m <= item < self.m:
                raise IndexError(f"There are {self.m} imputations, numbered from 0, so there is none numbered {item}.")
            return with_labels(detached(self._core.frames[item]), self._core.labels)
        if not range(self.m)[item]:
            raise ValueError("The slice holds no imputation.")
        return wrap(self._core.with_chains(item))

    def __repr__(self) -> str:
        core = self._core
        rows = "subjects" if core.subject is None and core.groups is None else "rows"
        return f"<ImputedData: {self.m} imputations of {self.nobs} {rows} and {len(core.columns)} columns>"

    @property
    def m(self) -> int:
        """The number of imputations."""
        return self._core.m

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self._core.nobs

    @property
    def imputer(self) -> Any:
        """The `Imputer` that made the imputations if they came from `impute`, or else None."""
        return self._core.imputer

    @imputer.setter
    def imputer(self, imputer: Any) -> None:
        self._core = replace(self._core, imputer=imputer)

    @property
    def labels(self) -> dict[Hashable, str]:
        """What tables and plots call each column. SPSS, Stata and SAS files bring theirs; you may set or update it."""
        return self._core.labels

    @labels.setter
    def labels(self, labels: Mapping[Hashable, str]) -> None:
        self._core = replace(self._core, labels=_read_labels(labels))

    @property
    def original(self) -> pd.DataFrame | None:
        """The table before imputation, if it is known."""
        observed = self._core.observed
        return None if observed is None else detached(observed)

    @property
    def imputed(self) -> pd.DataFrame:
        """Which cells were filled, or computed from filled ones.

        Without `original`, these are the cells that differ between imputations. That misses a cell which drew the
        same value every time.
        """
        core = self._core
        return pd.DataFrame(core.filled_cells, index=core.frames.index, columns=core.columns, copy=True)

    def to_long(self) -> pd.DataFrame:
        """Stack the imputations in the layout of R's mice, whose ``as.mids`` reads it.

        Returns
        -------
        DataFrame
            ``.imp`` is 0 for the table with its gaps, and then numbers the imputations. ``.id`` is the index, or
            counts from 1 if that has several levels or repeats a label; named levels then become columns.
        """
        core = self._core
        return stack_long(list(core.frames), core.with_gaps() if core.filled_cells.any() else None)

    def assign(self, **columns: str | Callable[[pd.DataFrame], Any]) -> "ImputedData":
        """Add columns that are computed row by row, as if ``derived=`` of `impute` had made them.

        The data keep each rule. So margins move such a column with its sources, validation computes it again from
        the cells that it fills, and new rows need only the sources. It played no part in the imputation.

        Parameters
        ----------
        **columns : str or callable
            By new name: text as in a formula, such as ``"sbp > 140"``, or a function of the frame. One may use
            those before it. None may read other rows, as a mean does, or draw random numbers.

        Returns
        -------
        ImputedData

        See Also
        --------
        map : For any other change.

        Examples
        --------
        >>> import mipenal as mp
        >>> data = mp.datasets.load_nhefs(imputed=True).assign(high="sbp > 140")
        >>> int(data.imputed["high"].sum()), int(data.imputed["sbp"].sum())
        (77, 77)
        """
        from ..formula.assignment import assigned  # expressions belong to a layer above

        return wrap(assigned(self._core, columns))

    def map(self, func: Callable[[pd.DataFrame], pd.DataFrame]) -> "ImputedData":
        """Apply a function to a copy of each imputation, to choose rows or to make, change or drop columns.

        The `imputer`, the labels and the history of every unchanged column stay. The function itself is not kept.
        So what it computes from filled cells cannot follow its sources in margins, or be filled in new rows; those
        are refused. Use `assign` for such columns.

        Parameters
        ----------
        func : callable
            Takes a DataFrame and returns one. It must keep the same subjects in every imputation. To find which
            rows it keeps and what it makes each column from, a copy of it is also called on altered frames, so it
            should not write files.

        Returns
        -------
        ImputedData

        See Also
        --------
        assign : For new columns that keep their rule.

        Examples
        --------
        >>> import mipenal as mp
        >>> data = mp.datasets.load_pbc(imputed=True)
        >>> data.map(lambda frame: frame[frame.sex == "female"]).nobs
        374
        """
        return wrap(mapped(self._core, func))

    def join(self, table: pd.DataFrame, on: Hashable | None = None) -> "ImputedData":
        """Add the columns of a table that was not imputed to every imputation.

        Where the key was filled, the new cells count as filled too.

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
        return wrap(joined(self._core, table, on))

    def summary(self) -> Summary:
        """Count the filled cells of each column. For the imputations of `impute`, add methods, R-hat and rules.

        Returns
        -------
        Summary
        """
        return summarise(self._core)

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
            return plot_filled_values(self._core.frames, filled=filled, column=column, ax=ax)
        if kind == "pattern":
            return plot_pattern(self._core.frames[0], filled, ax)
        if self.imputer is None:
            raise ValueError("Only the imputations of mipenal.impute() have traces.")
        filled = filled.loc[:, [self._core.history.is_as_imputed(name) for name in filled]]
        return plot_traces(self.imputer.chain_means, self.imputer.r_hat, m=self.m, filled=filled, column=column, ax=ax)
