"""From the Python of a formula, which acts on whole columns, to that for one row."""

import ast
import re
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import patsy

from ..logic import GUARD_NAME, logical
from ..syntax_tree import parse_expression, unparse
from . import scalars
from .scalars import Matrix, Scalar, UnwritableError, scalar
from .sheet import Sheet
from .vocabulary import ATTRIBUTES, FUNCTIONS, METHODS, TRANSFORMS, Writer, by_column, operation

_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_SYMBOLS |= {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}  # type: ignore[dict-item]
_ACCESSORS = ("dt", "str", "cat")


def _member(node: ast.Attribute) -> tuple[ast.expr, str]:
    """The column and the name of ``x.abs``, or of ``x.dt.year``."""
    owner = node.value
    if isinstance(owner, ast.Attribute) and owner.attr in _ACCESSORS:
        return owner.value, f"{owner.attr}.{node.attr}"
    return owner, node.attr


def _negative(value: Any) -> Scalar:
    if scalar(value).is_flag:  # to pandas, that is its opposite
        return scalars.negated(value)
    return Scalar(f"-{scalar(value).within(scalars.POWER)}", scalars.SIGN)


class Translation:
    """Writes one expression, in which ``columns[i]`` is named ``_c{i}``.

    A part that reads no column is computed now, and enters as a constant. ``transforms`` are those with a memory, by
    their names in the code.
    """

    def __init__(
        self, sheet: Sheet, columns: Sequence[Hashable], namespace: Mapping[str, Any], transforms: Mapping[str, Any]
    ) -> None:
        self.sheet = sheet
        self.columns = {f"_c{i}": column for i, column in enumerate(columns)}
        self.namespace = namespace
        self.transforms = transforms
        self.varying: set[ast.AST] = set()

    def __call__(self, code: str) -> Scalar | Matrix:
        tree = parse_expression(code)
        for node in reversed(list(ast.walk(tree))):
            if getattr(node, "id", None) in self.columns or not self.varying.isdisjoint(ast.iter_child_nodes(node)):
                self.varying.add(node)
        if tree not in self.varying:
            raise UnwritableError("values from outside the data")
        value = self._value(tree)
        return value if isinstance(value, Matrix) else scalar(value)

    def _constant(self, node: ast.expr) -> Any:
        used = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        if not used.isdisjoint(self.transforms):
            raise UnwritableError("values from outside the data")
        names = {name: self.namespace[name] for name in used if name in self.namespace}
        return eval(unparse(node), {GUARD_NAME: logical, **names})

    def _value(self, node: ast.expr) -> Any:
        if node not in self.varying:
            return self._constant(node)
        match node:
            case ast.Name(id=name):
                return self.sheet.read(self.columns[name])
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                return [self._value(part) for part in parts]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return by_column(_negative, self._value(operand))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._value(operand)
            case ast.BinOp(op=operator) if type(operator) in _SYMBOLS:
                return self._chain(node)
            case ast.Compare(left=left, ops=[operator], comparators=[right]) if type(operator) in _SYMBOLS:
                return operation(_SYMBOLS[type(operator)], self.sheet, self._value(left), self._value(right))  # type: ignore[index]
            case ast.Attribute():
                column, name = _member(node)
                return self._written(f".{name}", ATTRIBUTES.get(name), [column], [])
            case ast.Subscript(value=owner, slice=parts) if (
                owner not in self.varying and self._constant(owner) is np.c_
            ):
                return self._written("np.c_", FUNCTIONS[np.column_stack], [parts], [])
            case ast.Call():
                return self._call(node)
        raise UnwritableError("syntax that is neither arithmetic, a comparison nor a call")

    def _chain(self, node: ast.expr) -> Any:
        """Without recursion, since a sum of n columns is a tree n deep."""
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _SYMBOLS and node in self.varying:
            steps.append((_SYMBOLS[type(node.op)], node.right))
            node = node.left
        value = self._value(node)
        for symbol, right in reversed(steps):
            value = operation(symbol, self.sheet, value, self._value(right))
        return value

    def _call(self, node: ast.Call) -> Any:
        function = node.func
        if isinstance(function, ast.Attribute) and (key := getattr(function.value, "id", "")) in self.transforms:
            name = re.sub(r"^_patsy_stobj\d+__|__$", "", key)
            return self._written(f"{name}()", self._transform(self.transforms[key]), node.args, node.keywords)
        if isinstance(function, ast.Attribute) and function in self.varying:
            column, name = _member(function)
            return self._written(f".{name}()", METHODS.get(name), [column, *node.args], node.keywords)
        if function in self.varying:
            raise UnwritableError("a function that is made from the data")
        called = self._constant(function)
        if called is patsy.builtins.C:  # the coding knows its contrast and its levels
            return self._value([*node.args, *(word.value for word in node.keywords if word.arg == "data")][0])
        writer = FUNCTIONS.get(called) if isinstance(called, Hashable) else None
        return self._written(f"{ast.unparse(function)}()", writer, node.args, node.keywords)

    @staticmethod
    def _transform(learned: Any) -> Writer | None:
        if type(learned) in TRANSFORMS:
            return partial(TRANSFORMS[type(learned)], learned)
        return getattr(learned, "written", None)

    def _written(self, name: str, writer: Writer | None, given: list[ast.expr], keywords: list[ast.keyword]) -> Any:
        if writer is None:
            raise UnwritableError(name)
        arguments = [self._value(argument) for argument in given]
        options: dict[str, Any] = {}
        for keyword in keywords:
            value = self._value(keyword.value)
            options |= value if keyword.arg is None else {keyword.arg: value}
        try:
            return writer(self.sheet, *arguments, **options)
        except TypeError as error:  # an option that the writer lacks, or a column where it needs a constant
            raise UnwritableError(f"{name} with these arguments") from error
