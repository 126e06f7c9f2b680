"""A parsed formula: its outcome and terms, with patsy's names."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

from .._checks import suggestion
from .algebra import INTERCEPT, Term, TermReader, check_size, term_name
from .namespace import Namespace
from .r_syntax import NEGATION
from .scope import Scope
from .surv import Surv, is_surv
from .tokens import shortened, tokenise
from .variables import Variable

_COLUMN_IN_C = re.compile(r"(C\()+_c0[,)]")


@dataclass(frozen=True)
class Formula:
    """A parsed formula. ``namespace`` holds the functions and constants that its expressions use."""

    outcome: Variable
    terms: tuple[Term, ...]  # without the intercept
    intercept: str | None  # its name, if there is one
    namespace: Namespace
    survival: Surv | None = None  # its baseline hazard takes the place of the intercept
    has_thresholds: bool = False  # so do those of an ordinal outcome

    @classmethod
    def parse(
        cls, text: str, columns: Iterable[Hashable], environment: Mapping[str, Any], reserved: Iterable[Hashable] = ()
    ) -> "Formula":
        """``.`` stands for every column that is neither ``reserved`` nor part of the outcome."""
        if not isinstance(text, str):
            raise TypeError(f"formula must be a string such as 'y ~ x1 + x2', not {type(text).__name__}.")
        tokens = tokenise(text)
        if tokens.count("~") != 1 or tokens.index("~") != 1:
            advice = f" {NEGATION}" if tokens.count("~") > 1 else ""
            if tokens[1:4:2] == ["+", "~"]:  # statsmodels' successes + failures
                advice = " For successes and failures, put the successes alone on the left, and their total in trials=."
            raise ValueError(
                "A formula has one outcome, then ~, then the predictors, as in 'y ~ x'; "
                f"got {shortened(text)!r}.{advice}"
            )
        scope = Scope(columns, environment)
        survival = Surv.parse(tokens[0], scope) if is_surv(tokens[0]) and tokens[0] not in scope.columns else None
        outcome = scope.variable(tokens[0]) if survival is None else survival.as_variable()
        taken = {*outcome.columns, *reserved}
        others = [column for column in scope.columns if column not in taken]
        terms = TermReader(tokens[2:], scope, others).whole({INTERCEPT: ()})
        for part in [outcome] if survival is None else [survival.stop, survival.event]:
            if frozenset([part]) in terms:
                raise ValueError(f"The outcome {part.name} is also a predictor.")
        check_size(len(terms), "terms")
        intercept = "Intercept" if INTERCEPT in terms and survival is None else None
        predictors = tuple(term for term in terms.values() if term)
        return cls(outcome, predictors, intercept, Namespace(scope.namespace), survival)

    @cached_property
    def _predictor_columns(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys([name for term in self.terms for variable in term for name in variable.columns]))

    @property
    def predictor_columns(self) -> list[Hashable]:
        return list(self._predictor_columns)

    @property
    def right_side(self) -> str:
        names = [term_name(term) for term in self.terms]
        return " + ".join(names if len(names) <= 12 else [*names[:10], f"{len(names) - 10} more terms"]) or "1"

    @property
    def factor_columns(self) -> list[Hashable]:
        """The columns that stand directly in ``C()``."""
        variables = (variable for term in self.terms for variable in term)
        return [v.columns[0] for v in variables if v.code and _COLUMN_IN_C.match(v.code)]

    def require_own_columns(self, subjects: int, purpose: str) -> None:
        """Refuse a variable from the caller's scope, which would not follow the rows of a resample."""
        if names := self.namespace.per_subject(subjects):
            raise ValueError(
                f"{purpose} needs every variable as a column of the data, but the formula uses {names[0]!r}."
            )

    def margins(self, names: list[str]) -> list[set[int]]:
        """For each named term, the positions in ``names`` of the lower-order terms that it contains."""
        position = {name: t for t, name in enumerate(names)}
        by_key = {frozenset(term): position[term_name(term)] for term in self.terms if term_name(term) in position}
        margins: list[set[int]] = [set() for _ in names]
        for key, t in by_key.items():
            # Go through the parts of the term or through the other terms, whichever are fewer.
            parts: Iterable[frozenset[Variable]]
            if 2 ** len(key) <= len(by_key):
                parts = (frozenset(part) for size in range(1, len(key)) for part in combinations(key, size))
            else:
                parts = (other for other in by_key if other < key)
            margins[t] = {by_key[part] for part in parts if part in by_key}
        return margins

    def find_terms(self, names: Iterable[object], option: str) -> list[str]:
        """The names of the terms that a user's ``names`` spell."""
        known: dict[Hashable, str] = {term_name(term): term_name(term) for term in self.terms}
        for term in self.terms:
            if len(term) == 1 and term[0].code is None:
                known[term[0].columns[0]] = term[0].name
        if self.intercept:
            known[self.intercept] = self.intercept
        found = []
        for name in names:
            match = known.get(name) if isinstance(name, Hashable) else None
            match = match or self._respelled(name)
            if match is None:
                raise ValueError(f"{option} names {name!r}, which is not a term of the model.{suggestion(name, known)}")
            found.append(match)
        return found

    def _respelled(self, name: object) -> str | None:
        try:
            scope = Scope(self.predictor_columns, self.namespace)
            (key,) = TermReader(tokenise(str(name)), scope, []).whole({})
        except ValueError:
            return None
        return next((term_name(term) for term in self.terms if frozenset(term) == key), None)
