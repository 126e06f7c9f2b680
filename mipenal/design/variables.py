"""The variables of a formula: columns of the data, and Python expressions of them."""

import ast
import builtins
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._checks import suggestion
from ..data.columns import is_time, label, plain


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
        return hash(self.columns)

    @classmethod
    def of_column(cls, column: Hashable) -> "Variable":
        return cls(str(column), (column,))


@dataclass(frozen=True)
class Categorised:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


class Scope:
    """Turns the text of a factor into a `Variable`, and collects the outside names that it uses."""

    def __init__(self, columns: Iterable[Hashable], environment: Mapping[str, Any]) -> None:
        self.columns = {column: column for column in columns}
        # Python normalises identifiers, so that the micro sign in "µg" is read as a Greek mu.
        self.spellings = {unicodedata.normalize("NFKC", c): c for c in self.columns if isinstance(c, str)}
        self.environment = environment
        self.namespace: dict[str, Any] = {}

    def unknown(self, name: Any) -> ValueError:
        return ValueError(f"The formula uses {name!r}, which is not a column.{suggestion(name, self.columns)}")

    def variable(self, text: str) -> Variable:
        if text in self.columns:
            return Variable.of_column(text)
        try:
            tree = ast.parse(f"({text}\n)", mode="eval").body
        except SyntaxError:
            raise ValueError(
                f"{text!r} in the formula is neither a column nor a Python expression. Inside an expression, quote "
                f'an unusual column name as Q("name").{suggestion(text, self.columns)}'
            ) from None
        if isinstance(tree, ast.Constant):
            raise ValueError(f"The formula holds the constant {text}. For a column of that name write Q({text}).")
        rewriter = _Rewriter(self, tree)
        rewritten = rewriter.visit(tree)
        name, columns = patsy.EvalFactor(text).name(), tuple(rewriter.columns)
        if isinstance(rewritten, ast.Name):
            if columns:
                return Variable(name, columns)
            if np.ndim(self.namespace.get(rewritten.id, 0)) == 0:
                raise self.unknown(text)
        return Variable(name, columns, ast.unparse(rewritten))

    def capture(self, name: str, called: bool) -> None:
        offered: dict[str, Any] = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        for source in (self.environment, offered, {"np": np, "pd": pd}, vars(builtins)):
            if name in source and (callable(source[name]) or not called):
                self.namespace[name] = Categorised if source[name] is patsy.builtins.C else source[name]
                return
        if called:
            raise ValueError(f"The formula calls {name}(), which is not defined.{suggestion(name, offered)}")
        raise self.unknown(name)


class _Rewriter(ast.NodeTransformer):
    """Replaces columns by placeholders, so that no column name has to be valid Python or can hide a function."""

    def __init__(self, scope: Scope, tree: ast.AST) -> None:
        self.scope = scope
        self.columns: list[Hashable] = []
        nodes = list(ast.walk(tree))
        self.bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.bound |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}

    def _placeholder(self, column: Hashable) -> ast.Name:
        if column not in self.columns:
            self.columns.append(column)
        return ast.Name(f"_c{self.columns.index(column)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        if node.id in self.scope.spellings:
            return self._placeholder(self.scope.spellings[node.id])
        self.scope.capture(node.id, called=False)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)  # such as R's alk.phos
        if dotted in self.scope.spellings:
            return self._placeholder(self.scope.spellings[dotted])
        if isinstance(node.value, ast.Name) and node.value.id not in {*self.scope.spellings, *self.bound}:
            try:
                self.scope.capture(node.value.id, called=False)
            except ValueError:
                raise self.scope.unknown(dotted) from None
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.bound:
            return self.generic_visit(node)
        if node.func.id == "Q" and len(node.args) == 1:
            try:
                name = ast.literal_eval(node.args[0])
            except ValueError:
                name = self.scope.environment.get(ast.unparse(node.args[0]), ast.unparse(node.args[0]))
            matches = [name] if name in self.scope.columns else [c for c in self.scope.columns if str(c) == name]
            if not matches:
                raise self.scope.unknown(name)
            return self._placeholder(self.scope.columns[matches[0]])
        self.scope.capture(node.func.id, called=True)
        return ast.Call(node.func, [self.visit(arg) for arg in node.args], [self.visit(k) for k in node.keywords])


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


class Evaluator:
    """Computes a variable. Transforms with a memory, such as ``bs``, learn once from all of ``frames``."""

    def __init__(self, variable: Variable, namespace: dict[str, Any], frames: Mapping[str, pd.DataFrame]) -> None:
        self.variable = variable
        if variable.code is None:
            return
        self.factor = patsy.EvalFactor(variable.code)
        self.state: dict[str, Any] = {}
        for learning_pass in range(self.factor.memorize_passes_needed(self.state, patsy.EvalEnvironment([namespace]))):
            for where, frame in frames.items():
                inputs = self._inputs(frame, where)
                self._guarded(where, self.factor.memorize_chunk, self.state, learning_pass, inputs)
            self._guarded("the data", self.factor.memorize_finish, self.state, learning_pass)

    def _inputs(self, frame: pd.DataFrame, where: str) -> dict[str, pd.Series]:
        inputs = {}
        for i, name in enumerate(self.variable.columns):
            column = complete_column(frame, name, where)
            # Dates keep their own dtype, which .dt and their arithmetic need.
            inputs[f"_c{i}"] = frame[name] if is_time(column) else column
        return inputs

    def _guarded(self, where: str, function: Any, *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):  # a NaN is reported below, with its row
                return function(*arguments)
        except Exception as error:
            cause = error.__cause__ or error
            raise ValueError(f"Cannot compute {self.variable.name} for {where}: {cause}") from cause

    def __call__(self, frame: pd.DataFrame, where: str) -> Categorised | pd.Series | np.ndarray:
        """Return a plain column, a matrix of numbers, or a plain column marked as categorical."""
        if self.variable.code is None:
            return complete_column(frame, self.variable.columns[0], where)
        inputs = self._inputs(frame, where)
        result = self._guarded(where, self.factor.eval, self.state, inputs)
        if getattr(getattr(result, "dtype", None), "kind", "") == "i":
            # Integer arithmetic overflows without a word, as in I(count ** 4).
            with suppress(Exception):
                floats = {key: c.astype(float) if c.dtype.kind == "i" else c for key, c in inputs.items()}
                wide = self.factor.eval(self.state, floats)
                result = wide if np.abs(wide).max() > 2**53 else result
        if isinstance(result, Categorised):
            return Categorised(self._checked(result.data, frame, where), result.contrast, result.levels)
        return self._checked(result, frame, where)

    def _checked(self, values: Any, frame: pd.DataFrame, where: str) -> pd.Series | np.ndarray:
        name = self.variable.name
        if np.ndim(values) not in (1, 2) or len(values) != len(frame):
            raise ValueError(f"{name} must give one value for each of the {len(frame)} rows of {where}.")
        if isinstance(values, pd.Series) and not values.index.equals(frame.index) and frame.index.is_unique:
            values = values.loc[frame.index] if set(values.index) == set(frame.index) else values
        if np.ndim(values) == 2:
            values = np.asarray(values, dtype=float)
            bad = ~np.isfinite(values).all(axis=1)
            values = pd.Series(values[:, 0]) if values.shape[1] == 1 else values
        else:
            values = plain(pd.Series(values, name=name))
            bad = ~np.isfinite(values.to_numpy()) if values.dtype.kind == "f" else values.isna().to_numpy()
        if bad.any():
            raise ValueError(
                f"{name} is NaN or infinite in {where}, first in row {label(frame.index, int(np.argmax(bad)))!r}. "
                "Use a transform that suits every value, the imputed ones included."
            )
        return values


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
