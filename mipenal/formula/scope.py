"""From the text of a factor to a variable: which of its names are columns, and which come from outside."""

import ast
import builtins
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._checks import suggestion
from .namespace import snapshot
from .r_syntax import name_advice, refuse_misread_logic, syntax_advice
from .syntax_tree import parse_expression, rewrite, unparse
from .tokens import on_one_line, shortened
from .variables import Variable

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_MODULES = {"np": np, "pd": pd}


class Scope:
    """Turns the text of a factor into a `Variable`, and collects the outside names that it uses."""

    def __init__(self, columns: Iterable[Hashable], environment: Mapping[str, Any]) -> None:
        self.columns = {column: column for column in columns}
        self.environment = environment
        self.namespace: dict[str, Any] = {}

    @cached_property
    def spellings(self) -> dict[str, str]:
        """Python normalises identifiers, so that the micro sign in "µg" is read as a Greek mu."""
        return {unicodedata.normalize("NFKC", c): c for c in self.columns if isinstance(c, str)}

    def unknown(self, name: object) -> ValueError:
        advice = name_advice(str(name), called=False) or suggestion(name, self.columns)
        return ValueError(f"The formula uses {name!r}, which is not a column.{advice}")

    def variable(self, text: str) -> Variable:
        if text in self.columns:
            return Variable.of_column(text)
        text = on_one_line(text)
        try:
            tree = parse_expression(text)
            name = patsy.EvalFactor(text).name()
        except (SyntaxError, TokenError, AssertionError, patsy.PatsyError):
            raise self._unreadable(text) from None
        if isinstance(tree, ast.Constant):
            raise ValueError(f"The formula holds the constant {text}. For a column of that name write Q({text}).")
        refuse_misread_logic(tree, text)
        rewriter = _Rewriter(self, tree)
        rewritten = rewrite(tree, rewriter.replace)
        columns = tuple(rewriter.placeholders)
        if isinstance(rewritten, ast.Name):
            if columns:
                return Variable(name, columns)
            if np.ndim(self.namespace.get(rewritten.id, 0)) == 0:
                raise self.unknown(text)
        return Variable(name, columns, unparse(rewritten))

    def _unreadable(self, text: str) -> ValueError:
        shown = shortened(text)
        quoting = ' Inside an expression, quote an unusual column name as Q("name").'
        advice = syntax_advice(text) or quoting + suggestion(shown, self.columns)
        return ValueError(f"{shown!r} in the formula is neither a column nor a Python expression.{advice}")

    def capture(self, name: str, called: bool) -> bool:
        """Keep what an outside name stands for. Returns whether it stands for anything."""
        for source in (self.environment, _PATSY_NAMES, _MODULES, vars(builtins)):
            if name in source and (callable(source[name]) or not called):
                if name not in self.namespace:
                    self.namespace[name] = snapshot(source[name])
                return True
        return False


def _dotted_name(node: ast.expr) -> str | None:
    """The text of a name such as R's alk.phos, which Python reads as an attribute."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else None


class _Rewriter:
    """Replaces columns by placeholders, so that no column name has to be valid Python or can hide a function."""

    def __init__(self, scope: Scope, tree: ast.AST) -> None:
        self.scope = scope
        self.placeholders: dict[Hashable, str] = {}
        self.functions: set[ast.AST] = set()
        nodes = list(ast.walk(tree))
        self.bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.bound |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}

    def replace(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Name):
            return self._name(node)
        if isinstance(node, ast.Attribute):
            return self._attribute(node)
        if isinstance(node, ast.Call):
            return self._call(node)
        return node

    def _placeholder(self, column: Hashable) -> ast.Name:
        name = self.placeholders.setdefault(column, f"_c{len(self.placeholders)}")
        return ast.Name(name, ast.Load())

    def _name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound or node in self.functions:
            return node
        if node.id in self.scope.spellings:
            return self._placeholder(self.scope.spellings[node.id])
        if not self.scope.capture(node.id, called=False):
            raise self.scope.unknown(node.id)
        return node

    def _attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = _dotted_name(node)
        if dotted in self.scope.spellings:
            return self._placeholder(self.scope.spellings[dotted])
        if isinstance(node.value, ast.Name):
            owner = node.value.id
            is_outside = owner not in self.scope.spellings and owner not in self.bound
            if is_outside and not self.scope.capture(owner, called=False):
                raise self.scope.unknown(dotted)
        return node

    def _call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.bound:
            return node
        name = node.func.id
        if name == "Q" and len(node.args) == 1:
            return self._placeholder(self._quoted_column(node.args[0]))
        if not self.scope.capture(name, called=True):
            advice = name_advice(name, called=True) or suggestion(name, _PATSY_NAMES)
            raise ValueError(f"The formula calls {name}(), which is not defined.{advice}")
        self.functions.add(node.func)
        return node

    def _quoted_column(self, argument: ast.expr) -> Hashable:
        try:
            name = ast.literal_eval(argument)
        except (ValueError, TypeError):
            text = unparse(argument)
            name = self.scope.environment.get(text, text)
        try:
            return self.scope.columns[name]
        except TypeError:
            raise ValueError("In a formula, Q() takes the name of one column.") from None
        except KeyError:
            for column in self.scope.columns:
                if str(column) == name:
                    return column
        raise self.scope.unknown(name)
