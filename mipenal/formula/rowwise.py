"""Whether a variable can be computed for new rows: a row's value must not depend on the other rows.

An expression may call anything, so this is judged by how it behaves on parts of the data, never by its text.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import differs
from ..exceptions import ignoring
from .parser import Formula
from .variables import Evaluator, unmarked

_MAX_KEYS = 4  # of the input columns, and of the computed ones, whose extremes are tried
_SPACED_ROWS = 6


def _depends_on_rows(name: str) -> ValueError:
    return ValueError(
        f"Cannot predict new rows with {name}: a row's value depends on the other rows, or on an array outside the "
        "data, so it would not mean what it meant in the fit. Use center(x) or standardize(x), which remember the "
        "fit's data, or fixed numbers and cut points, as in pd.cut(x, [0, 50, 65, np.inf]), or make it a column of "
        "both the data and the new rows."
    )


def _depends_on_categories(name: str) -> ValueError:
    return ValueError(
        f"Cannot predict new rows with {name}: it depends on the whole list of a column's categories, which is "
        "another in the new data. Give that column the dtype that it had in the fit, or map its labels to fixed "
        "numbers; center(x) and standardize(x) can then rescale those."
    )


@dataclass(frozen=True)
class RowwiseVerdict:
    """Stands for a `RowwiseCheck` without the data. ``categories`` are those that new columns must have."""

    name: str
    is_rowwise: bool
    categories: dict[Hashable, list[Hashable]]

    def require(self, frames: Sequence[pd.DataFrame]) -> None:
        if not self.is_rowwise:
            raise _depends_on_rows(self.name)
        for frame in frames:
            for column, categories in self.categories.items():
                known = pd.Series(pd.Categorical([], categories))
                if column in frame and not _same_categories(frame[column], known):
                    raise _depends_on_categories(self.name)


class RowwiseCheck:
    """Decides for one variable which new frames it may be computed on."""

    def __init__(self, evaluate: Evaluator, imputations: Sequence[pd.DataFrame], formula: Formula) -> None:
        self.evaluate = evaluate
        self.imputations = imputations
        self.name = evaluate.variable.name
        self.formula = formula
        self.columns = list(evaluate.variable.columns)
        self.fitted = self._inputs_of(imputations[0])

    def require(self, frames: Sequence[pd.DataFrame]) -> None:
        """Raise ValueError unless the variable means in all of ``frames`` what it meant in the fit."""
        for d, frame in enumerate(frames):
            # A missing column gets its own message later.
            if any(name not in frame for name in self.columns):
                continue
            new = self._inputs_of(frame).dropna()
            is_fitted = self._holds_fitted_rows(frame, d)
            if not is_fitted and not self._keeps_its_meaning(new):
                raise _depends_on_rows(self.name)
            if self._changes_with_categories(new):
                raise _depends_on_categories(self.name)

    @property
    def is_rowwise(self) -> bool:
        """Whether the rows that it was given keep their values when they are taken apart."""
        return self._change_in_parts is None

    def verdict(self) -> RowwiseVerdict:
        """What must be known once the fit's data are gone."""
        categories = {}
        for name in self.columns:
            if isinstance(self.fitted[name].dtype, pd.CategoricalDtype):
                column = self.fitted[name].cat
                reordered = self.fitted.copy()
                reordered[name] = column.reorder_categories(column.categories[::-1])
                if self._changes_with_categories(reordered):
                    categories[name] = column.categories.tolist()
        return RowwiseVerdict(self.name, self.is_rowwise, categories)

    def _inputs_of(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.loc[:, frame.columns.isin(self.columns)]

    def _compute(self, frame: pd.DataFrame) -> Array | None:
        """The variable as a matrix, or None where that fails, as a sound function may on very few rows."""
        try:
            with ignoring():
                value = self.evaluate(frame, "the data")
            return np.asarray(unmarked(value)).reshape(len(frame), -1)
        except (ValueError, TypeError):
            return None

    @cached_property
    def _values(self) -> Array:
        value = self.evaluate(self.fitted, "the data")
        return np.asarray(unmarked(value)).reshape(len(self.fitted), -1)

    def _conflict(self, values: Array | None, expected: Array | None) -> bool:
        """Whether both could be computed, and they differ by more than rounding."""
        if values is None or expected is None:
            return False
        if values.shape != expected.shape:
            return True
        if any(matrix.dtype.kind not in "fiu" for matrix in (values, expected, self._values)):
            return bool((values.astype(object) != expected.astype(object)).any())
        # A function that works in single precision may round differently for another number of rows.
        rounding = 1e-6 * self._values.std(axis=0).min()
        return not np.allclose(values, expected, rtol=1e-12, atol=rounding)

    def _holds_fitted_rows(self, frame: pd.DataFrame, d: int) -> bool:
        """Whether the frame repeats the columns of an imputation, most likely those of the d-th."""
        imputations = self.imputations
        if len(frame) != len(self.fitted):
            return False
        # An array from outside has no columns, so only the other predictors can tell whose rows these are.
        names = self.columns or [name for name in self.formula.predictor_columns if name in frame]
        if not names:
            return frame.index.equals(self.fitted.index)
        for k in range(len(imputations)):
            known = imputations[(d + k) % len(imputations)]  # made on demand, so take one at a time
            if _repeats(frame, known, names):
                return True
            if self._is_reordering(frame, known, names):
                return True
        return False

    def _is_reordering(self, frame: pd.DataFrame, known: pd.DataFrame, names: list[Hashable]) -> bool:
        """Whether the frame holds the known subjects in another order, which leaves each its value."""
        if not known.index.is_unique or not frame.index.is_unique or frame.index.equals(known.index):
            return False
        rows = known.index.get_indexer(frame.index)
        if (rows < 0).any() or not _repeats(frame, known.take(rows), names):
            return False
        values = self._compute(frame)
        expected = self._compute(known)
        return values is not None and expected is not None and not self._conflict(values, expected[rows])

    @cached_property
    def _change_in_parts(self) -> str | None:
        """What becomes different when some rows of the fit are taken by themselves: "values", only "width", or None."""
        change = None
        computed_on_fewer = False
        for rows in self._parts():
            values = self._compute(self.fitted.take(rows))
            if values is not None and values.shape[1] != self._values.shape[1]:
                change = "width"
            elif self._conflict(values, self._values[rows]):
                return "values"
            computed_on_fewer |= values is not None and len(rows) < len(self.fitted)
        # What works on the fit's number of rows alone holds an array of that length.
        return change if computed_on_fewer else "values"

    def _parts(self) -> Iterator[Array]:
        """Rows that move a mean, an extreme, a quantile, a count or a neighbour."""
        rows = np.arange(len(self.fitted))
        yield rows[::-1]
        yield rows[::2]
        yield rows[1:]
        singles = set(np.linspace(0, rows[-1], _SPACED_ROWS).astype(int).tolist())
        inputs = [self.fitted[name] for name in self.columns[:_MAX_KEYS]]
        outputs = list(self._values.T[:_MAX_KEYS])
        for key in [*inputs, *outputs]:
            order = _order(key)
            middle = len(order) // 2
            yield order[:middle]
            yield order[middle:]
            yield order[[0, -1]]
            singles.update(order[[0, middle, -1]].tolist())
        for row in sorted(singles):
            yield rows[[row]]

    def _keeps_its_meaning(self, new: pd.DataFrame) -> bool:
        """Whether new rows get the values that they would have had in the fit.

        Parts of the fit's rows need not show a change: a clip may move only a new outlier. And a change of width need
        not reach new rows: dummies are the same whenever every level occurs.
        """
        if self._change_in_parts == "values":
            return False
        beside, alone = self._beside_and_alone(new)
        if beside is None or alone is None:
            return self._change_in_parts is None
        same_width = beside.shape[1] == self._values.shape[1]
        return same_width and not self._conflict(alone, beside[len(self.fitted) :])

    def _beside_and_alone(self, new: pd.DataFrame) -> tuple[Array | None, Array | None]:
        """The variable on the fit's rows followed by the new ones, and on the new ones by themselves."""
        # Joining columns of different types would change the values themselves.
        if new.empty or any(new[name].dtype != self.fitted[name].dtype for name in self.columns):
            return None, None
        if not all(_same_categories(new[name], self.fitted[name]) for name in self.columns):
            return None, None
        # Rows that share a label would upset a function that aligns by labels.
        try:
            joined = pd.concat([self.fitted, new], ignore_index=True)
        except TypeError:  # the same categories, as objects in one and as strings in the other
            return None, None
        return self._compute(joined), self._compute(joined.iloc[len(self.fitted) :])

    def _changes_with_categories(self, new: pd.DataFrame) -> bool:
        """Whether rows of the fit get other values when their factors take the new dtypes, as ``.cat.codes`` do."""
        recast = [name for name in self.columns if not _same_categories(new[name], self.fitted[name])]
        if not recast:
            return False
        shared = np.ones(len(self.fitted), bool)
        for name in recast:
            shared &= self.fitted[name].isin(new[name].tolist()).to_numpy()
        if not shared.any():
            return False
        part = self.fitted[shared].copy()
        for name in recast:
            part[name] = part[name].astype(object).astype(new[name].dtype)
        return self._conflict(self._compute(part), self._compute(self.fitted[shared]))


def _order(key: pd.Series | Array) -> Array:
    """The rows from the least value to the greatest; labels count in the order in which they appear."""
    values = np.asarray(key)
    if values.dtype.kind not in "fiubmM":
        values = pd.factorize(values)[0]
    return np.argsort(values, kind="stable")


def _same_categories(new: pd.Series, known: pd.Series) -> bool:
    """False only if the known column has categories, and the new one has other ones or none."""
    if not isinstance(known.dtype, pd.CategoricalDtype):
        return True
    return isinstance(new.dtype, pd.CategoricalDtype) and new.cat.categories.equals(known.cat.categories)


def _repeats(frame: pd.DataFrame, known: pd.DataFrame, names: list[Hashable]) -> bool:
    """Whether some columns equal the known ones. Under the same row labels, a gap may stand for any value."""
    same_labels = frame.index.equals(known.index)
    for name in names:
        new = frame[name].reset_index(drop=True)
        old = known[name].reset_index(drop=True)
        changed = differs(new, old)
        if same_labels:
            changed = changed & new.notna().to_numpy()
        if changed.any():
            return False
    return True
