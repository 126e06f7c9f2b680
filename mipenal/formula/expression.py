"""Options that compute one value for each row: text as in a formula, or a function of the frame."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from types import CodeType
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from .._checks import listing, type_name
from .._typing import Array
from ..data.columns import differs, is_time, plain
from ..storage import Transient
from .conditions import NAN_NAME, GapLogic, minds_gaps, with_gaps_as_nan
from .logic import GUARD_NAME, guarded_code, logical_with_gaps
from .namespace import Namespace, snapshot
from .scope import Scope
from .variables import Categorised

Given: TypeAlias = str | Callable[[pd.DataFrame], Any]


class Columns(Protocol):
    """A frame, or anything else that gives columns with one index."""

    def __getitem__(self, name: Hashable, /) -> pd.Series: ...


class Expression(Transient):
    """``columns`` are those that it reads, ``text`` shows it, and ``place`` names it in messages."""

    _transient = ("_compiled",)

    def __init__(self, given: object, place: str, frame: pd.DataFrame, environment: Mapping[str, Any]) -> None:
        """A function is tried on ``frame``, to find its columns."""
        self.place = place
        self.code: str | None = None
        self.is_function = callable(given)
        if callable(given):
            self.text = getattr(given, "__name__", "a function").replace("<lambda>", "a function")
            self.namespace = Namespace({self.text: snapshot(given)})
            self.columns = self._columns_read(frame)
        elif isinstance(given, str):
            self.text = given.strip()
            scope = Scope(frame.columns.tolist(), environment)
            try:
                variable = scope.variable(self.text)
            except ValueError as error:
                raise ValueError(str(error).replace("The formula", place).replace("the formula", place)) from None
            self.namespace = Namespace(scope.namespace)
            self.columns = variable.columns
            self.code = variable.code
        else:
            raise TypeError(
                f"{place} must be text such as 'age >= 50', or a function of the frame, not {type_name(given)}."
            )
        if not self.columns:
            raise ValueError(f"{place} reads no column of the data.")

    def _columns_read(self, frame: pd.DataFrame) -> tuple[Hashable, ...]:
        """Those without which the function fails, or gives something else."""
        whole = self._of_frame(frame)

        def is_read(name: Hashable) -> bool:
            try:
                return bool(differs(whole, self._of_frame(frame.drop(columns=[name]))).any())
            except ValueError:
                return True

        return tuple(filter(is_read, frame.columns))

    @cached_property
    def _compiled(self) -> CodeType:
        return compile(guarded_code(with_gaps_as_nan(str(self.code))), "<expression>", "eval")

    def _of_frame(self, frame: pd.DataFrame) -> pd.Series:
        return self._computed(frame.index, self.namespace[self.text], frame.copy())

    def _computed(self, index: pd.Index, function: Callable[..., Any], *arguments: object) -> pd.Series:
        try:
            with np.errstate(all="ignore"):
                values = function(*arguments)
        except Exception as error:  # the user's own code
            cause = f"there is no column {error}" if isinstance(error, KeyError) else str(error)
            if "truth value" in cause:
                cause = "join conditions with & and |, each in parentheses, and choose between values with np.where"
            raise ValueError(f"Cannot compute {self.place}: {cause}.") from error
        if isinstance(values, Categorised) or np.shape(values) != (len(index),):
            raise ValueError(f"{self.place} must give one value for each row.")
        if isinstance(values, pd.Series) and not values.index.equals(index):
            is_reordered = index.is_unique and values.index.isin(index).all()
            return values.loc[index] if is_reordered else values.set_axis(index)
        return values if isinstance(values, pd.Series) else pd.Series(values, index=index)

    def __call__(self, columns: Columns) -> pd.Series:
        given = [columns[name] for name in self.columns]
        if self.is_function:
            return self._of_frame(pd.concat(given, axis=1, keys=pd.Index(self.columns, tupleize_cols=False)))
        if self.code is None:
            return given[0]
        return self._computed(given[0].index, eval, self._compiled, self._names(given))

    def _names(self, given: list[pd.Series]) -> dict[str, Any]:
        names = {GUARD_NAME: logical_with_gaps, NAN_NAME: np.nan, **self.namespace}
        for i, column in enumerate(given):
            simple = plain(column)
            names[f"_c{i}"] = column if is_time(simple) else simple  # dates need their own dtype for .dt
        return names

    def undecided(self, columns: Columns, wary: bool = False) -> Array:
        """The rows whose value rests on a gap. ``wary`` adds those where it may, as in a function."""
        given = [columns[name] for name in self.columns]
        gaps = {f"_c{i}": column.isna().to_numpy() for i, column in enumerate(given)}
        any_gap = np.any(list(gaps.values()), axis=0)
        if self.is_function:
            # With gaps in several columns, there is no telling which of them it minds.
            is_safe = minds_gaps(self.namespace[self.text]) and sum(blank.any() for blank in gaps.values()) == 1
            return any_gap & (wary and not is_safe)
        if self.code is None or not any_gap.any():
            return any_gap
        names = self._names(given)
        with np.errstate(all="ignore"):
            return GapLogic(gaps, lambda code: eval(guarded_code(code), names), wary).undecided(self.code)

    def doubt(self, columns: Columns, rows: Array) -> str | None:
        """What to say if gaps may have given some of the ``rows`` their value."""
        if not (doubtful := rows & self.undecided(columns, wary=True)).any():
            return None
        lacking = [name for name in self.columns if columns[name][doubtful].hasnans]
        advice = "Write it as text, and say" if self.is_function else "Say"
        return (
            f"{self.place} gives an answer in {doubtful.sum():,} rows that lack {listing(lacking)}: to pandas, a "
            f"comparison with a gap is false, and its negation true. {advice} what becomes of the gaps, with .notna() "
            "or .fillna()."
        )

    def holds(self, columns: Columns) -> Array:
        """Where it is true. Where the answer rests on a gap, it is not."""
        values = self(columns)
        if values.dtype == bool:
            return values.to_numpy() & ~self.undecided(columns)
        if not values.dropna().isin([0, 1]).all():
            raise ValueError(
                f"{self.place} must be a condition, such as 'age >= 50', which is true or false in each row."
            )
        return values.isin([1]).to_numpy(dtype=bool) & ~self.undecided(columns)

    def require_rowwise(self, frame: pd.DataFrame) -> None:
        """Refuse one whose value in a row changes with the other rows."""
        whole = self(frame)
        for part in (slice(None, max(len(frame) // 3, 1)), slice(None, None, -2)):
            alone = self(frame.iloc[part])
            changed = differs(whole.iloc[part], alone)
            if changed.any() and alone.dtype.kind == whole.dtype.kind == "f":
                changed = ~np.isclose(whole.iloc[part].astype(float), alone.astype(float), 1e-10, 0, equal_nan=True)
            if changed.any():
                raise ValueError(
                    f"{self.place} depends on the other rows, as a mean or a quantile does, so it would mean something "
                    "else in every sample. Write the constants out, or compute it afterwards with data.map()."
                )
