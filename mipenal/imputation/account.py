"""How some imputations were made, as plain data that outlasts them."""

from collections.abc import Hashable
from dataclasses import dataclass

from ..storage import stored
from .encoded_table import Table
from .rules.rule_text import describe_rules


@stored("imputation account")
@dataclass(frozen=True, kw_only=True)
class Account:
    sweeps: int
    methods: dict[str, str]  # by filled column; "compatible" for those that the analysis model draws
    columns: tuple[str, ...]  # those that were filled or predicted another
    outcome: tuple[str, ...]
    is_survival: bool
    without_outcome: tuple[str, ...]  # the filled columns that the analysis' outcome did not predict
    analysis: str | None  # the model that they are compatible with
    rules: tuple[tuple[str, str], ...]
    is_shifted: bool
    other_survival: str | None = None  # the imputer's survival outcome, if it is not that of the analysis


def account_of(
    table: Table,
    methods: dict[Hashable, str],
    predictors: dict[Hashable, list[Hashable]],
    sweeps: int,
    outcome: set[Hashable],
) -> Account:
    """``outcome`` holds the columns of the outcome of an analysis."""
    recipe = table.recipe
    rules = recipe.rules
    lines = describe_rules(table)
    analysis = None
    compatible: set[Hashable] = set()
    if rules is not None and rules.analysis is not None:
        analysis = lines.pop()[1]
        used = rules.analysis.formula.predictor_columns
        compatible = {*used, *rules.ancestors(used)}
    # What was computed from the imputer's own outcome, such as a hazard, stands for its columns.
    used_by = {
        name: {*own, *(recipe.outcome if name in compatible or table.extras.keys() & own else ())}
        for name, own in predictors.items()
    }
    took_part = {*methods, *(name for own in used_by.values() for name in own)}
    return Account(
        sweeps=sweeps,
        methods={str(name): "compatible" if name in compatible else method for name, method in methods.items()},
        columns=tuple(str(name) for name in table.original.columns if name in took_part),
        outcome=tuple(map(str, recipe.outcome)),
        is_survival=recipe.survival is not None,
        without_outcome=tuple(str(name) for name, own in used_by.items() if not outcome <= {name, *own}),
        analysis=analysis,
        rules=tuple((str(name), text) for name, text in lines),
        is_shifted=rules is not None and any(rules.shift.values()),
    )
