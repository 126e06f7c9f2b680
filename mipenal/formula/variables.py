"""The variables of a formula: columns of the data, and Python expressions of them."""

import ast
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from .._checks import suggestion
from .._typing import Array
from ..data.columns import is_time, label, plain
from ..storage import Packed, UnreadableError
from .logic import GUARD_NAME, guarded_code, logical
from .namespace import Namespace, packed
from .splines import SPLINE_VERSIONS, Placement

NamedFrames = Mapping[str, pd.DataFrame]  # keyed by how messages refer to each frame


@dataclass(slots=True)
class Variable:
    """One factor of a term. Two spellings of the same column or expression compare equal.

    ``code`` is None for a column taken as it is. Otherwise it is Python, in which ``columns[i]`` is named ``_c{i}``.
    It is never changed, but a frozen class would be slow to make by the thousand.
    """

    name: str = field(compare=False)
    columns: tuple[Hashable, ...]
    code: str | None = None

    def __hash__(self) -> int:
        return hash(self.columns if self.code is None else (self.columns, self.code))

    @classmethod
    def of_column(cls, column: Hashable) -> "Variable":
        return cls(str(column), (column,))


@dataclass(frozen=True)
class Categorised:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None

    def __post_init__(self) -> None:
        # As in patsy, the outer call of C(C(k), Sum) overrides only what it states.
        inner = self.data
        if isinstance(inner, Categorised):
            object.__setattr__(self, "data", inner.data)
            for option in ("contrast", "levels"):
                if getattr(self, option) is None:
                    object.__setattr__(self, option, getattr(inner, option))


Value: TypeAlias = Categorised | pd.Series | np.ndarray


def unmarked(value: Value) -> pd.Series | Array:
    """The column or matrix of a value, whether or not it stands in ``C()``."""
    return value.data if isinstance(value, Categorised) else value


def complete_column(frame: pd.DataFrame, name: Hashable, where: str) -> pd.Series:
    """A used column in its plain form. ``where`` names the frame in messages."""
    try:
        column = plain(frame[name])
    except KeyError:
        raise ValueError(f"Column {name!r} is missing from {where}.{suggestion(name, frame.columns)}") from None
    values = column.to_numpy()
    bad = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
    if bad.any():
        first = int(np.argmax(bad))
        place = f"in {where}, first in row {label(frame.index, first)!r}"
        if not pd.isna(values[first]):
            raise ValueError(f"Column {name!r} is infinite (inf) {place}. Correct the value, or impute it.")
        raise ValueError(
            f"Column {name!r} has {bad.sum()} missing value(s) (NaN) {place}. "
            "Fill the gaps with mipenal.impute() first, or leave the column out."
        )
    return column


def _replacement(function: object) -> object:
    """Our own version of one of patsy's functions, under whatever name the formula calls it."""
    if function is patsy.builtins.C:
        return Categorised  # it only marks a column, since patsy's needs all the levels at once
    return next((ours for theirs, ours in SPLINE_VERSIONS if function is theirs), function)


class Evaluator:
    """Computes a variable. Transforms with a memory, such as ``bs``, learn once from all of ``frames``.

    Attributes
    ----------
    learned : dict
        The attributes of each such transform, by patsy's name for it. They are what is stored.
    placements : sequence of Placement
        Of the splines that placed their own knots. They are not stored.
    """

    placements: Sequence[Placement] = ()

    def __init__(self, variable: Variable, namespace: Namespace, frames: NamedFrames) -> None:
        self.variable = variable
        self.namespace = namespace
        self.learned: dict[str, dict[str, Any] | Packed] = {}
        if variable.code is None:
            return
        factor, state = self._factor
        for learning_pass in range(len(state["pass_bins"])):
            for where, frame in frames.items():
                self._guarded(where, factor.memorize_chunk, state, learning_pass, self._inputs(frame, where))
            self._guarded("the data", factor.memorize_finish, state, learning_pass)
        self.learned = {name: vars(transform) for name, transform in state["transforms"].items()}
        self.placements = [vars(t).pop("placement") for t in state["transforms"].values() if "placement" in vars(t)]

    @cached_property
    def _factor(self) -> tuple[patsy.EvalFactor, dict[str, Any]]:
        """patsy's form of the expression, and its state with whatever has been learned."""
        code = guarded_code(str(self.variable.code))
        # Looked up here, a function that is not at hand gets its own message.
        used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
        names = {name: self.namespace[name] for name in used if name in self.namespace}
        names = {name: _replacement(value) for name, value in names.items()}
        factor = self._guarded("the data", patsy.EvalFactor, code)
        state: dict[str, Any] = {}
        environment = patsy.EvalEnvironment([{GUARD_NAME: logical}, names])
        self._guarded("the data", factor.memorize_passes_needed, state, environment)
        for name, learned in self.learned.items():
            vars(state["transforms"][name]).update(learned.unpack() if isinstance(learned, Packed) else learned)
        return factor, state

    def program(self) -> tuple[str, dict[str, Any]]:
        """The code as it runs, and by their names in it the transforms with what they have learned."""
        _, state = self._factor
        return state["eval_code"], state["transforms"]

    def readable_states(self) -> Iterator[dict[str, Any]]:
        """What each transform learned, but for those that were stored as another Python's code."""
        for state in self.learned.values():
            with suppress(UnreadableError):
                yield state.unpack() if isinstance(state, Packed) else state

    def __getstate__(self) -> dict[str, Any]:
        # A transform of the user's own may have learned anything, a function too.
        learned = {name: packed(state) for name, state in self.learned.items()}
        return {"variable": self.variable, "namespace": self.namespace, "learned": learned}

    def _inputs(self, frame: pd.DataFrame, where: str) -> dict[str, pd.Series]:
        inputs = {}
        for i, name in enumerate(self.variable.columns):
            column = complete_column(frame, name, where)
            # Dates keep their own dtype, which .dt and their arithmetic need.
            inputs[f"_c{i}"] = frame[name] if is_time(column) else column
        return inputs

    def _guarded(self, where: str, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            with np.errstate(all="ignore"):  # a NaN is reported below, with its row
                return function(*arguments)
        except Exception as error:
            cause = error.__cause__ or error
            raise ValueError(f"Cannot compute {self.variable.name} for {where}: {cause}") from cause

    def __call__(self, frame: pd.DataFrame, where: str) -> Value:
        """Return a plain column, a matrix of numbers, or a plain column marked as categorical."""
        if self.variable.code is None:
            return complete_column(frame, self.variable.columns[0], where)
        inputs = self._inputs(frame, where)
        factor, state = self._factor
        result = self._guarded(where, factor.eval, state, inputs)
        dtype = getattr(result, "dtype", None)
        if getattr(dtype, "kind", "") == "i":
            result = self._without_overflow(result, inputs)
        if isinstance(result, Categorised):
            return Categorised(self._checked(result.data, frame, where), result.contrast, result.levels)
        return self._checked(result, frame, where)

    def numbers(self, frame: pd.DataFrame, where: str) -> Array:
        """A variable of one column as floats, with NaN in the rows where it cannot be computed."""
        usable = np.ones(len(frame), bool)
        for name in self.variable.columns:
            cells = frame[name].to_numpy()
            usable &= np.isfinite(cells) if cells.dtype.kind == "f" else ~pd.isna(cells)
        inputs = self._inputs(frame if usable.all() else frame[usable], where)
        if self.variable.code is None:
            result = inputs["_c0"]
        else:
            factor, state = self._factor
            result = unmarked(self._guarded(where, factor.eval, state, inputs))
        values = np.full(len(frame), np.nan)
        values[usable] = np.asarray(result, float).ravel()
        return np.where(np.isfinite(values), values, np.nan)

    def _without_overflow(self, integers: pd.Series | Array, inputs: dict[str, pd.Series]) -> pd.Series | Array:
        """Integer arithmetic overflows without a word, as in I(count ** 4), so compare it with that of floats."""
        with suppress(Exception):
            floats = {key: c.astype(float) if c.dtype.kind == "i" else c for key, c in inputs.items()}
            factor, state = self._factor
            wide = factor.eval(state, floats)
            if np.abs(wide).max() > 2**53:
                return wide
        return integers

    def _checked(self, values: Any, frame: pd.DataFrame, where: str) -> pd.Series | Array:
        name = self.variable.name
        if self._guarded(where, np.ndim, values) not in (1, 2) or len(values) != len(frame):
            raise ValueError(f"{name} must give one value for each of the {len(frame)} rows of {where}.")
        if isinstance(values, pd.Series) and _is_reordered(values.index, frame.index):
            values = values.loc[frame.index]
        if np.ndim(values) == 2:
            values = self._guarded(where, np.asarray, values, float)
            bad = ~np.isfinite(values).all(axis=1)
            if values.shape[1] == 1:
                values = pd.Series(values[:, 0])
        else:
            values = plain(pd.Series(values, name=name))
            bad = ~np.isfinite(values.to_numpy()) if values.dtype.kind == "f" else values.isna().to_numpy()
        if bad.any():
            row = label(frame.index, int(np.argmax(bad)))
            raise ValueError(
                f"{name} is NaN or infinite in {where}, first in row {row!r}. "
                "Use a transform that suits every value, the imputed ones included."
            )
        return values


def _is_reordered(labels: pd.Index, index: pd.Index) -> bool:
    return not labels.equals(index) and index.is_unique and set(labels) == set(index)


def common_levels(columns: Sequence[pd.Series]) -> list[Any]:
    """The levels that occur in any of the columns: in category order if they have one, else sorted."""
    seen = dict.fromkeys(value for column in columns for value in column.drop_duplicates().tolist())
    orders = [c.cat.categories.tolist() for c in columns if isinstance(c.dtype, pd.CategoricalDtype)]
    try:
        rest = sorted(seen)
    except TypeError:
        rest = sorted(seen, key=str)
    # A frame that lacks a level may lack its category too, so prefer an order that places every level.
    for order in [*orders, rest]:
        if seen.keys() <= set(order):
            return [level for level in order if level in seen]
    return rest
