"""The user's choices for an imputation, checked."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import pandas as pd

from ..data.columns import is_numeric, plain
from ..formula.namespace import caller_environment
from ..formula.parser import Formula
from ..formula.surv import is_surv
from .methods.method import read_method
from .rules.rule_set import Rules, by_column, require_column


def _columns(columns: pd.Index, option: str, names: object) -> list[Hashable]:
    if names is None:
        return []
    several = isinstance(names, Iterable) and not isinstance(names, str)
    if isinstance(names, tuple) and isinstance(columns, pd.MultiIndex) and names in columns:
        several = False
    listed = list(names) if isinstance(names, Iterable) and several else [names]
    for name in listed:
        require_column(option, name, columns)
    return listed


def _method(value: object) -> str | None:
    if value is None or (isinstance(value, str) and not value):
        return None
    return read_method("A method", value)


def _read_outcome(columns: pd.Index, outcome: object, rules: Rules) -> tuple[Formula | None, tuple[Hashable, ...]]:
    """A formula with the outcome if that is a survival one, and its columns."""
    if isinstance(outcome, pd.Series | pd.DataFrame):
        raise TypeError("outcome must be the name of a column of the frame, not its values.")
    survival = None
    if is_surv(outcome) and outcome not in columns:
        survival = Formula.parse(f"{outcome} ~ 1", columns.tolist(), caller_environment())
        outcome = list(survival.outcome.columns)
    names = tuple(_columns(columns, "outcome", outcome))
    if rules.analysis is None:
        return survival, names
    formula = rules.analysis.formula
    if names and set(names) != set(formula.outcome.columns):
        raise ValueError(
            f"The formula's outcome is {formula.outcome.name}, but outcome= names another. Leave that out."
        )
    if formula.survival is not None:
        return formula, formula.outcome.columns
    # As pre in "I(post - pre) ~ pre", a column of the outcome may be a predictor too.
    return None, tuple(name for name in formula.outcome.columns if name not in formula.predictor_columns)


@dataclass(frozen=True)
class Recipe:
    """The choices, by column name. A method of None leaves the column alone."""

    methods: dict[Hashable, str | None] = field(default_factory=dict)
    predictors: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    keep: list[Hashable] = field(default_factory=list)
    passive: list[Hashable] = field(default_factory=list)  # predictors only where listed
    factors: list[Hashable] = field(default_factory=list)  # columns whose numbers are codes
    overruled: tuple[Hashable, ...] = ()  # they have an entry in methods=, and so are no traits
    trusted: bool = False  # a formula named these columns, so none is an identifier or free text
    outcome: tuple[Hashable, ...] = ()
    survival: Formula | None = None  # one with a survival outcome, whose columns `outcome` lists
    rules: Rules | None = None

    @classmethod
    def read(
        cls, frame: pd.DataFrame, methods: object, predictors: object, keep: object, outcome: object, rules: Rules
    ) -> "Recipe":
        added = [name for name in rules.derived if name not in frame]
        columns = frame.columns.append(pd.Index(added)) if added else frame.columns
        overruled = () if isinstance(methods, str) else tuple(by_column("methods", methods))
        if isinstance(methods, str):
            common = read_method("One method for all columns of numbers", methods, for_numbers=True)
            spared = {*rules.derived, *rules.discrete_outcome}
            drawn = [name for name in frame if frame[name].hasnans and name not in spared]
            methods = {name: common for name in drawn if is_numeric(plain(frame[name]))}
        methods = by_column("methods", methods)
        predictors = by_column("predictors", predictors)
        for name in rules.derived.keys() & {*methods, *predictors}:
            raise ValueError(f"Column {name!r} is derived and not drawn, so it takes no methods or predictors.")
        survival, outcome_columns = _read_outcome(columns, outcome, rules)
        return cls(
            methods={name: _method(methods[name]) for name in _columns(columns, "methods", list(methods))},
            predictors={
                name: _columns(columns, "predictors", predictors[name])
                for name in _columns(columns, "predictors", list(predictors))
            },
            keep=_columns(columns, "keep", keep),
            overruled=overruled,
            outcome=outcome_columns,
            survival=survival,
            rules=rules or None,
        )
