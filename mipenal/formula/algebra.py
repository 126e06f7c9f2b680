"""The algebra of terms.

The grammar is patsy's, with R's ``.`` added. Sums are read in a loop, so a formula may have any number of terms, and
``.`` expands to columns directly, so their names never pass through formula text.
"""

import math
from collections.abc import Hashable

from .._checks import suggestion
from .r_syntax import RANDOM_EFFECT, syntax_advice
from .scope import Scope
from .tokens import OPERATORS, shortened, without_strings
from .variables import Variable

MAX_COLUMNS = 100_000
MAX_ORDER = 100
Term = tuple[Variable, ...]
Terms = dict[frozenset[Variable], Term]  # a:b and b:a share a key; the intercept is the empty term
INTERCEPT: frozenset[Variable] = frozenset()
_NO_INTERCEPT = frozenset([Variable("0", (), "0")])
_HIDDEN_ZERO = (
    "The formula has 0 or -1 in parentheses or after another sign, where programs disagree on its meaning. "
    "To leave out the intercept write 'y ~ 0 + a + b' or 'y ~ a + b - 1'."
)


def term_name(term: Term) -> str:
    return ":".join(variable.name for variable in term) or "Intercept"


def check_size(count: float, what: str) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"The formula gives {count:,.0f} {what}, and the limit is {MAX_COLUMNS:,} columns. "
            "Use fewer interactions, and leave out identifiers and free text."
        )


def _interact(left: Terms, right: Terms) -> Terms:
    repeats = 2 if left.keys() == right.keys() else 1
    check_size(len(left) * len(right) / repeats, "terms")
    if _NO_INTERCEPT in left or _NO_INTERCEPT in right:
        raise ValueError("The formula uses 0 or -1 in an interaction.")
    product: Terms = {}
    for left_key, first in left.items():
        for right_key, second in right.items():
            term = first + tuple(variable for variable in second if variable not in left_key)
            if len(term) > MAX_ORDER:
                raise ValueError(
                    f"The formula is nested too deeply: the limit is {MAX_ORDER} variables in one interaction."
                )
            product.setdefault(left_key | right_key, term)
    return product


def _extend(terms: Terms, more: Terms) -> Terms:
    for key, term in more.items():
        terms.setdefault(key, term)
    return terms


def _set_intercept(terms: Terms, wanted: bool) -> None:
    terms.pop(_NO_INTERCEPT if wanted else INTERCEPT, None)
    terms[INTERCEPT if wanted else _NO_INTERCEPT] = ()


def _add(terms: Terms, operand: Terms) -> None:
    for key, term in operand.items():
        if term:
            terms.setdefault(key, term)
        else:
            _set_intercept(terms, key == INTERCEPT)


def _remove(terms: Terms, operand: Terms) -> None:
    for key, term in operand.items():
        if not term:
            _set_intercept(terms, key != INTERCEPT)
        elif key in terms:
            del terms[key]
        elif len(operand) == len(term) == 1 and term[0].code is not None:
            # Most likely C(site) was written for site, which would stay in the model unnoticed.
            name = term[0].name
            advice = suggestion(name, map(term_name, terms.values()))
            raise ValueError(f"The formula removes {name}, which it does not hold.{advice}")


def _require_no_effect(terms: Terms, sign: str) -> None:
    """In a + (b - 1) R drops the intercept and patsy keeps it, so accept that only where it changes nothing."""
    outcome = _NO_INTERCEPT if sign == "+" else INTERCEPT
    if outcome not in terms:
        raise ValueError(_HIDDEN_ZERO)


class TermReader:
    """Reads the right side of a formula, with a method for each precedence. ``.`` stands for ``others``."""

    def __init__(self, tokens: list[str], scope: Scope, others: list[Hashable]) -> None:
        self.tokens = tokens[::-1]  # the next one is last
        self.scope = scope
        self.others = others

    def _accept(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def _unexpected(self) -> ValueError:
        token = self.tokens[-1]
        return ValueError(f"The formula has an unexpected {shortened(token)!r}.{syntax_advice(token)}")

    def whole(self, terms: Terms) -> Terms:
        """Add all that the tokens say to ``terms``."""
        terms = self._sum(terms)
        if self.tokens:
            raise self._unexpected()
        return terms

    def _sum(self, terms: Terms) -> Terms:
        sign: str | None = self._accept("+", "-") or "+"
        is_first = True
        while sign:
            is_zero = self.tokens[-1:] == ["0"] or self.tokens[-3:] == [")", "0", "("]
            operand = self._product()
            leads = is_first and sign == "+"
            if _NO_INTERCEPT in operand and not (is_zero or leads):
                _require_no_effect(terms, sign)
            apply = _add if sign == "+" else _remove
            apply(terms, operand)
            is_first = False
            sign = self._accept("+", "-")
        return terms

    def _product(self) -> Terms:
        if self.tokens[-2:-1] == ["+"] and self.tokens[-1] not in OPERATORS and self.tokens[-1] != "(":
            return self._atom()  # a short cut for sums of thousands of columns
        terms = self._interaction()
        while operator := self._accept("*", "/"):
            right = self._interaction()
            if operator == "*":
                crossed = _interact(terms, right)
                _extend(terms, right)
            elif _NO_INTERCEPT in terms:
                raise ValueError(_HIDDEN_ZERO)
            else:
                nest = tuple(dict.fromkeys(variable for term in terms.values() for variable in term))
                crossed = _interact({frozenset(nest): nest}, right)
            _extend(terms, crossed)
        return terms

    def _interaction(self) -> Terms:
        terms = self._power()
        while self._accept(":"):
            terms = _interact(terms, self._power())
        return terms

    def _power(self) -> Terms:
        base = self._atom()
        if not self._accept("**"):
            return base
        if _NO_INTERCEPT in base:
            raise ValueError(_HIDDEN_ZERO)
        order = min(self._exponent(), len(base))
        sizes = range(1, min(order, 30) + 1)
        check_size(sum(math.comb(len(base), size) for size in sizes), "terms")
        terms = dict(base)
        newest = base
        for _ in range(order - 1):
            fresh: Terms = {}
            for key, term in newest.items():
                crossed = _interact({key: term}, base)
                _extend(fresh, {key: product for key, product in crossed.items() if key not in terms})
            _extend(terms, fresh)
            newest = fresh
        return terms

    def _exponent(self) -> int:
        text = self.tokens.pop() if self.tokens else ""
        if not text.isdecimal() or len(text) > 100 or int(text) < 1:
            raise ValueError("In a formula, ** takes a positive whole number. For a power of a column write I(x**2).")
        return int(text)

    def _atom(self) -> Terms:
        if self._accept("("):
            return self._group()
        if self._accept("-"):
            if not self._accept("1"):
                raise ValueError("The formula has two operators in a row.")
            return {_NO_INTERCEPT: ()}
        if not self.tokens or self.tokens[-1] in OPERATORS or self.tokens[-1] == ")":
            place = f"before {self.tokens[-1]!r}" if self.tokens else "at its end"
            raise ValueError(f"The formula lacks a term {place}.")
        text = self.tokens.pop()
        if text in ("0", "1"):
            return {INTERCEPT if text == "1" else _NO_INTERCEPT: ()}
        variables = map(Variable.of_column, self.others) if text == "." else [self.scope.variable(text)]
        return {frozenset([variable]): (variable,) for variable in variables}

    def _group(self) -> Terms:
        terms = self._sum({})
        if not self._accept(")"):
            raise self._unexpected() if self.tokens else ValueError("The formula has an unclosed parenthesis.")
        # (1 + treated|sex) is a random slope, though treated|sex by itself may be sound logic.
        if INTERCEPT in terms or _NO_INTERCEPT in terms:
            for term in terms.values():
                if term and _has_bare_bar(term[-1]):
                    raise ValueError(f"The formula holds {term_name(term)!r} in parentheses. {RANDOM_EFFECT}")
        return terms


def _has_bare_bar(variable: Variable) -> bool:
    before_brackets = without_strings(variable.code or "").partition("(")[0]
    return "|" in before_brackets
