"""The algebra of formulas.

The grammar and the names are patsy's, with R's ``.`` added. Sums are read in a loop, so a formula may have any
number of terms, and ``.`` expands to columns directly, so their names never pass through formula text.
"""

import math
import pickle
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._checks import suggestion
from .variables import Scope, Variable

MAX_COLUMNS = 100_000
Term = tuple[Variable, ...]
Terms = dict[frozenset[Variable], Term]  # a:b and b:a share a key; the intercept is the empty term
_INTERCEPT: frozenset[Variable] = frozenset()
_NO_INTERCEPT = frozenset([Variable("0", (), "0")])
_PIECES = re.compile(r"""\*\*|[-+*/:~()\[\]{}]|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^-+*/:~()\[\]{}"']+|.""", re.DOTALL)
_OPERATORS = {"**", "-", "+", "*", "/", ":", "~"}


def term_name(term: Term) -> str:
    return ":".join(variable.name for variable in term) or "Intercept"


def check_size(count: float, what: str) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"The formula gives {count:,.0f} {what}, and the limit is {MAX_COLUMNS:,} columns. "
            "Use fewer interactions, and leave out identifiers and free text."
        )


def _tokens(text: str) -> list[str]:
    """Split into operators, grouping parentheses and the text of each factor."""
    tokens, factor, depth = [], "", 0
    for piece in _PIECES.findall(text):
        if depth == 0 and (piece in _OPERATORS or piece == ")" or (piece == "(" and not factor.strip())):
            tokens += [factor.strip(), piece] if factor.strip() else [piece]
            factor = ""
        else:
            depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
            factor += piece
    if depth:
        raise ValueError(f"The formula has unbalanced brackets in {factor.strip()!r}.")
    return [*tokens, factor.strip()] if factor.strip() else tokens


def _interact(left: Terms, right: Terms) -> Terms:
    check_size(len(left) * len(right) / (2 if left.keys() == right.keys() else 1), "terms")
    if _NO_INTERCEPT in left or _NO_INTERCEPT in right:
        raise ValueError("The formula uses 0 or -1 in an interaction.")
    product: Terms = {}
    for left_key, first in left.items():
        for right_key, second in right.items():
            product.setdefault(left_key | right_key, first + tuple(v for v in second if v not in left_key))
    return product


def _extend(terms: Terms, more: Terms) -> Terms:
    for key, term in more.items():
        terms.setdefault(key, term)
    return terms


class _Parser:
    def __init__(self, tokens: list[str], scope: Scope, others: list[Hashable]) -> None:
        self.tokens, self.scope, self.others = tokens[::-1], scope, others

    def _accept(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def whole(self, terms: Terms) -> Terms:
        terms = self.sum(terms)
        if self.tokens:
            raise ValueError(f"The formula has an unexpected {self.tokens[-1]!r}.")
        return terms

    def sum(self, terms: Terms) -> Terms:
        sign: str | None = self._accept("+", "-") or "+"
        while sign:
            operand = self.product()
            for key, term in operand.items():
                if key in (_INTERCEPT, _NO_INTERCEPT):
                    wanted = (key == _INTERCEPT) == (sign == "+")
                    terms.pop(_NO_INTERCEPT if wanted else _INTERCEPT, None)
                    terms[_INTERCEPT if wanted else _NO_INTERCEPT] = ()
                elif sign == "+":
                    terms.setdefault(key, term)
                elif terms.pop(key, None) is None and len(operand) == len(term) == 1 and term[0].code is not None:
                    known = map(term_name, terms.values())
                    raise ValueError(
                        f"The formula removes {term[0].name}, which it does not hold.{suggestion(term[0].name, known)}"
                    )
            sign = self._accept("+", "-")
        return terms

    def product(self) -> Terms:
        terms = self.interaction()
        while operator := self._accept("*", "/"):
            right = self.interaction()
            if operator == "*":
                terms = _extend(_extend(dict(terms), right), _interact(terms, right))
            else:
                nest = tuple(dict.fromkeys(variable for term in terms.values() for variable in term))
                terms = _extend(terms, _interact({frozenset(nest): nest}, right))
        return terms

    def interaction(self) -> Terms:
        terms = self.power()
        while self._accept(":"):
            terms = _interact(terms, self.power())
        return terms

    def power(self) -> Terms:
        base = self.atom()
        if not self._accept("**"):
            return base
        exponent = self.tokens.pop() if self.tokens else ""
        if not exponent.isdecimal() or int(exponent) < 1:
            raise ValueError("In a formula, ** takes a positive whole number. For a power of a column write I(x**2).")
        order = min(int(exponent), len(base))
        check_size(sum(math.comb(len(base), k) for k in range(1, min(order, 30) + 1)), "terms")
        terms, newest = dict(base), base
        for _ in range(order - 1):
            fresh: Terms = {}
            for key, term in newest.items():
                _extend(fresh, {k: t for k, t in _interact({key: term}, base).items() if k not in terms})
            terms, newest = _extend(terms, fresh), fresh
        return terms

    def atom(self) -> Terms:
        if self._accept("("):
            terms = self.sum({})
            if not self._accept(")"):
                raise ValueError("The formula has an unclosed parenthesis.")
            return terms
        if self._accept("-"):
            if not self._accept("1"):
                raise ValueError("The formula has two operators in a row.")
            return {_NO_INTERCEPT: ()}
        if not self.tokens or self.tokens[-1] in _OPERATORS or self.tokens[-1] == ")":
            place = f"before {self.tokens[-1]!r}" if self.tokens else "at its end"
            raise ValueError(f"The formula lacks a term {place}.")
        text = self.tokens.pop()
        if text in ("0", "1"):
            return {_INTERCEPT if text == "1" else _NO_INTERCEPT: ()}
        variables = map(Variable.of_column, self.others) if text == "." else [self.scope.variable(text)]
        return {frozenset([variable]): (variable,) for variable in variables}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. ``namespace`` holds the functions and constants that its expressions use."""

    outcome: Variable
    terms: tuple[Term, ...]  # without the intercept
    intercept: str | None  # its name, if there is one
    namespace: dict[str, Any]

    @classmethod
    def parse(
        cls, text: str, columns: Iterable[Hashable], environment: Mapping[str, Any], reserved: Iterable[Hashable] = ()
    ) -> "Formula":
        """``.`` stands for every column that is neither ``reserved`` nor part of the outcome."""
        if not isinstance(text, str):
            raise TypeError(f"formula must be a string such as 'y ~ x1 + x2', not {type(text).__name__}.")
        tokens, scope = _tokens(text), Scope(columns, environment)
        if tokens.count("~") != 1 or tokens.index("~") != 1:
            raise ValueError(f"A formula has one outcome, then ~, then the predictors, as in 'y ~ x'; got {text!r}.")
        outcome = scope.variable(tokens[0])
        taken = {*outcome.columns, *reserved}
        terms = _Parser(tokens[2:], scope, [c for c in scope.columns if c not in taken]).whole({_INTERCEPT: ()})
        if frozenset([outcome]) in terms:
            raise ValueError(f"The outcome {outcome.name} is also a predictor.")
        check_size(len(terms), "terms")
        intercept = "Intercept" if _INTERCEPT in terms else None
        return cls(outcome, tuple(term for term in terms.values() if term), intercept, scope.namespace)

    @property
    def predictor_columns(self) -> list[Hashable]:
        return list(dict.fromkeys(c for term in self.terms for variable in term for c in variable.columns))

    @property
    def factor_columns(self) -> list[Hashable]:
        """The columns that stand directly in ``C()``."""
        return [v.columns[0] for term in self.terms for v in term if (v.code or "").startswith(("C(_c0)", "C(_c0,"))]

    def require_own_columns(self, subjects: int, purpose: str) -> None:
        """Refuse a variable from the caller's scope, which would not follow the rows of a resample."""
        for name, value in self.namespace.items():
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) and np.shape(value)[:1] == (subjects,):
                raise ValueError(
                    f"{purpose} needs every variable as a column of the data, but the formula uses {name!r}."
                )

    def margins(self, names: list[str]) -> list[set[int]]:
        """For each named term, the positions in ``names`` of the lower-order terms that it contains."""
        position = {name: t for t, name in enumerate(names)}
        by_key = {frozenset(term): position[term_name(term)] for term in self.terms}
        margins: list[set[int]] = [set() for _ in names]
        for key, t in by_key.items():
            parts = (frozenset(part) for size in range(1, len(key)) for part in combinations(key, size))
            margins[t] = {by_key[part] for part in parts if part in by_key}
        return margins

    def find_terms(self, names: Iterable[Any], option: str) -> list[str]:
        """The names of the terms that a user's ``names`` spell."""
        known: dict[Hashable, str] = {term_name(term): term_name(term) for term in self.terms}
        known |= {term[0].columns[0]: term[0].name for term in self.terms if len(term) == 1 and not term[0].code}
        known |= {self.intercept: self.intercept} if self.intercept else {}
        found = []
        for name in names:
            match = (known.get(name) if isinstance(name, Hashable) else None) or self._respelled(name)
            if match is None:
                raise ValueError(f"{option} names {name!r}, which is not a term of the model.{suggestion(name, known)}")
            found.append(match)
        return found

    def _respelled(self, name: Any) -> str | None:
        try:
            scope = Scope(self.predictor_columns, self.namespace)
            (key,) = _Parser(_tokens(str(name)), scope, []).whole({})
        except ValueError:
            return None
        return next((term_name(term) for term in self.terms if frozenset(term) == key), None)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "namespace": {name: _packed(value) for name, value in self.namespace.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, namespace={name: _unpacked(*value) for name, value in state["namespace"].items()})


def _packed(value: Any) -> tuple[str | None, Any]:
    """Plain pickle refuses modules, patsy's transforms and lambdas. The first two go by name, which stays valid."""
    if isinstance(value, ModuleType):
        return value.__name__, None
    for name in patsy.builtins.__all__:
        if value is getattr(patsy.builtins, name):
            return "patsy.builtins", name
    import cloudpickle

    return None, cloudpickle.dumps(value, protocol=4)


def _unpacked(module: str | None, payload: Any) -> Any:
    if module is None:
        return pickle.loads(payload)
    return import_module(module) if payload is None else getattr(import_module(module), payload)
