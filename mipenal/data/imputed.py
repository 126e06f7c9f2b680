"""The container of multiply imputed data."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import DataWarning, warn
from ..report.summary import Number, Summary, Table
from .align import align, align_rows, check_frame
from .columns import differs, label

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def _detached(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that later edits of ``frame`` do not reach, nor the other way round."""
    return frame.copy(deep=not _COPY_ON_WRITE)


class ImputedData(Sequence[pd.DataFrame]):
    """A read-only sequence of completed copies of one table.

    Parameters
    ----------
    frames : iterable of DataFrame
        The imputations. Rows are matched by index and columns by name, in the order of the first frame.
    original : DataFrame, optional
        The table before imputation. It tells exactly which cells were filled.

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

    imputer: Any = None
    _original: pd.DataFrame | None

    def __init__(self, frames: Iterable[pd.DataFrame], original: pd.DataFrame | None = None) -> None:
        if isinstance(frames, pd.DataFrame | str | bytes) or not isinstance(frames, Iterable):
            raise TypeError(f"The imputations must be a list of DataFrames, not {type(frames).__name__}.")
        if isinstance(frames, ImputedData) and original is None:
            original, self.imputer = frames._original, frames.imputer
        given = list(frames.values() if isinstance(frames, Mapping) else frames)
        if not given:
            raise ValueError("The list of imputations is empty.")
        for d, frame in enumerate(given, 1):
            check_frame(frame, f"Imputation {d}")
        self._frames = [_detached(align(frame, given[0], f"imputation {d}")) for d, frame in enumerate(given, 1)]
        self._original = None if original is None else self._checked_original(original)
        first = self._frames[0]
        if self.m > 1 and all(first.equals(frame) for frame in self._frames[1:]):
            warn(
                f"All {self.m} imputations are identical, so the results ignore any missing data. If you collected "
                "them from an imputer that reuses one frame, such as MICEData.next_sample(), copy each one.",
                DataWarning,
            )

    @classmethod
    def _trusted(cls, frames: list[pd.DataFrame], original: pd.DataFrame | None = None) -> "ImputedData":
        """Wrap frames that are known to be aligned, and that nobody else holds."""
        data = cls.__new__(cls)
        data._frames, data._original = frames, original
        return data

    def _checked_original(self, original: pd.DataFrame) -> pd.DataFrame:
        check_frame(original, "original")
        first = self._frames[0]
        original = align_rows(original, first.index, "the original")
        for name in first.columns.intersection(original.columns):
            before, after = original[name], first[name]
            changed = differs(before, after) & before.notna().to_numpy()
            if changed.any() and before.dtype.kind in "fiu" and after.dtype.kind in "fiu":
                # Files often keep fewer digits in one table than in another.
                changed[changed] = ~np.isclose(before[changed].astype(float), after[changed].astype(float), 1e-5, 0)
            if changed.any():
                warn(
                    f"Column {name!r} of imputation 1 differs from the original where that was observed, first in "
                    f"row {label(first.index, int(np.argmax(changed)))!r}. Check that the rows are matched.",
                    DataWarning,
                )
                break
        return _detached(original)

    def __len__(self) -> int:
        return len(self._frames)

    @overload
    def __getitem__(self, item: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, item: slice) -> "ImputedData": ...
    def __getitem__(self, item: int | slice) -> Any:
        if not isinstance(item, slice):
            if not isinstance(item, int | np.integer):
                raise TypeError(f"ImputedData is indexed by imputation number; for a column use data[0][{item!r}].")
            return _detached(self._frames[item])
        if not self._frames[item]:
            raise ValueError("The slice holds no imputation.")
        return self._trusted(self._frames[item], self._original)

    def __repr__(self) -> str:
        return f"<ImputedData: {self.m} imputations of {self.nobs} subjects and {self._frames[0].shape[1]} columns>"

    @property
    def m(self) -> int:
        """The number of imputations."""
        return len(self._frames)

    @property
    def nobs(self) -> int:
        """The number of subjects."""
        return len(self._frames[0])

    @property
    def original(self) -> pd.DataFrame | None:
        """The table before imputation, if it is known."""
        return None if self._original is None else _detached(self._original)

    @property
    def imputed(self) -> pd.DataFrame:
        """Which cells were filled.

        Without `original`, these are the cells that differ between imputations. That misses a cell which drew the
        same value every time.
        """
        first = self._frames[0]
        return pd.DataFrame(self._filled(list(first.columns)), index=first.index, columns=first.columns)

    def _filled(self, names: list[Hashable]) -> Array:
        first, original = self._frames[0], self._original
        filled = np.zeros((self.nobs, len(names)), bool)
        for j, name in enumerate(names):
            column = first[name]
            if original is not None and name in original:
                filled[:, j] = original[name].isna().to_numpy() & column.notna().to_numpy()
            else:
                for frame in self._frames[1:]:
                    filled[:, j] |= differs(column, frame[name])
        return filled

    def _take(self, subjects: Array) -> "ImputedData":
        original = None if self._original is None else self._original.take(subjects)
        return self._trusted([frame.take(subjects) for frame in self._frames], original)

    def summary(self) -> Summary:
        """Count the filled cells of each column.

        Returns
        -------
        Summary
        """
        filled, left = self.imputed, self._frames[0].isna().sum()
        counts = filled.sum()
        rows: list[list[str | Number]] = [
            [str(name), Number.whole(count), Number.fixed(100 * count / self.nobs, 1), Number.whole(left[name])]
            for name, count in counts.items()
            if count or left[name]
        ]
        facts = {
            "Subjects": f"{self.nobs:,}",
            "Imputations": str(self.m),
            "Columns": f"{len(counts):,}",
            "Subjects with a filled cell": f"{filled.any(axis=1).sum():,}",
        }
        notes = [] if self._original is not None else ["Cells count as filled if they differ between imputations."]
        return Summary("Imputed data", facts, [Table(["", "filled", "% filled", "still missing"], rows)], notes)
