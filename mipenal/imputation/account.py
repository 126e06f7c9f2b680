"""How some imputations were made, and how that suits one analysis, as plain data that outlast them."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from ..data.history import History
from ..design.specification import Specification
from ..formula.algebra import term_name
from ..formula.expression import Expression
from ..formula.parser import Formula
from ..report.record import Code
from .encoded_table import Table
from .rules.constraints import analysis_columns
from .rules.rule_set import Rules

Names: TypeAlias = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Compatible:
    """The model of ``impute(formula=)``.

    Attributes
    ----------
    columns : tuple
        The filled columns whose draws it weighed.
    model : str
        Its kind in a paper's words, such as "logistic regression".
    covers_analysis : bool
        Whether it has the analysis' outcome, family, offset and strata, and all of its terms.
    """

    columns: Names
    model: str
    outcome: Code
    terms: Names
    covers_analysis: bool


@dataclass(frozen=True, kw_only=True)
class Units:
    """The clusters or the subjects of an imputation.

    Attributes
    ----------
    column : str or None
        What labels them, unless an array did.
    shared : tuple
        The columns with gaps that have one value for each: taken from its other rows, or else drawn once.
    has_intercepts : bool
        Whether some column was drawn with a random intercept for each.
    """

    column: str | None
    count: int
    shared: Names
    has_intercepts: bool


@dataclass(frozen=True, kw_only=True)
class Account:
    """The facts from which a paper's sentences on the imputation are written.

    Attributes
    ----------
    methods : dict
        By column that was drawn, its method in a paper's words.
    columns : tuple
        Those that were drawn or predicted another.
    has_outcome : bool or None
        Whether the analysis' outcome, or all that it is computed from, was in the model of some drawn column. None if
        a function made the outcome after imputing, so that this is not known.
    without_outcome : tuple
        The drawn columns whose models lacked it.
    via_hazard : bool
        Whether a survival outcome predicted through its event and its Nelson-Aalen cumulative hazard.
    other_survival : Code or None
        That outcome, if it is not the one of the analysis.
    only_if : dict
        By column, its condition, and its value elsewhere or None.
    bounds : dict
        By column, the low and the high bound (a number, a column or None), and whether its gaps count as censored.
    shifts : dict
        By column, the amount and, if that is on the log odds, their level.
    shifts_came_last : bool
        Whether those followed the last sweep. Release 0.2.0 shifted within the sweeps.
    """

    sweeps: int
    methods: dict[str, str]
    columns: Names
    has_outcome: bool | None
    without_outcome: Names = ()
    via_hazard: bool = False
    other_survival: Code | None = None
    compatible: Compatible | None = None
    derived: dict[str, Code] = field(default_factory=dict)
    only_if: dict[str, tuple[Code, str | None]] = field(default_factory=dict)
    bounds: dict[str, tuple[float | str | None, float | str | None, bool]] = field(default_factory=dict)
    shifts: dict[str, tuple[float, str | None]] = field(default_factory=dict)
    groups: Units | None = None
    subject: Units | None = None
    shifts_came_last: bool = False


def _names(columns: Iterable[Hashable]) -> Names:
    return tuple(map(str, columns))


def _code(expression: Expression) -> Code:
    return Code(expression.text, _names(expression.columns))


def _outcome_code(formula: Formula) -> Code:
    return Code(formula.outcome.name, _names(formula.outcome.columns))


def _holds(used: set[Hashable], name: Hashable, history: History) -> bool | None:
    """Whether a model on the ``used`` columns holds this one, or all that it is computed from."""
    column = history[name]
    if name in used and history.is_as_imputed(name):
        return True
    if column.rule is not None:
        return _all(_holds(used, source, history) for source in column.rule.columns)
    return False if history.is_as_imputed(name) else None


def _all(answers: Iterable[bool | None]) -> bool | None:
    found = set(answers)
    return False if False in found else None if None in found else True


def _covers(imputed: Specification, spec: Specification, history: History) -> bool:
    def terms(model: Specification) -> set[frozenset[str]]:
        return {frozenset(variable.name for variable in term) for term in model.formula.terms if term}

    return (
        all(map(history.is_as_imputed, spec.roles.modelled))
        and imputed.formula.outcome.name == spec.formula.outcome.name
        and (imputed.family.name, imputed.family.link) == (spec.family.name, spec.family.link)
        and terms(spec) <= terms(imputed)
        and (imputed.offset_column, imputed.offset is None) == (spec.offset_column, spec.offset is None)
        and imputed.roles.trials == spec.roles.trials
        and imputed.is_exposure == spec.is_exposure
        and (spec.strata is None or set() < set(spec.roles.strata) <= set(imputed.roles.strata))
    )


def _units(table: Table, label: Hashable | None, drawn: Iterable[Hashable]) -> Units | None:
    if label is None or (ruled := table.ruled) is None:
        return None
    smaller = ruled.rules.labels[ruled.rules.labels.index(label) + 1 :]
    return Units(
        column=str(label) if label in ruled.given else None,
        count=int(ruled.codes[label].max()) + 1,
        shared=_names(ruled.filled_once(label)),
        has_intercepts=any(name not in ruled.shared or ruled.shared[name] in smaller for name in drawn),
    )


def account_of(
    table: Table,
    predictors: Mapping[Hashable, list[Hashable]],
    sweeps: int,
    spec: Specification,
    history: History,
    is_other_survival: bool,
) -> Account:
    """``predictors`` are those of each drawn column, and ``history`` is that of the data which ``spec`` analyses."""
    recipe = table.recipe
    plan = table.plan
    rules = recipe.rules or Rules()
    number = {name: v for v, name in enumerate(table.names)}
    weighed = [name for name in predictors if number[name] in plan.constraints.compatible]
    # What was computed from the imputer's outcome, such as a hazard, stands for its columns.
    stand_ins = {name for name in table.extras if plan.outcome[number[name]]}
    models = {
        name: {name, *used, *(recipe.outcome if name in weighed or stand_ins.intersection(used) else ())}
        for name, used in predictors.items()
    }
    for name in weighed:
        models[name].update(analysis_columns(rules))
    took_part = {column for used in models.values() for column in used}
    holds = {name: _all(_holds(used, part, history) for part in spec.roles.outcome) for name, used in models.items()}
    # That the outcome is in its own model says nothing, unless no other column was drawn.
    others = [found for name, found in holds.items() if name not in spec.roles.outcome] or list(holds.values())

    compatible = None
    if (imputed := rules.analysis) is not None:
        compatible = Compatible(
            columns=_names(weighed),
            model=imputed.family.model_name,
            outcome=_outcome_code(imputed.formula),
            terms=tuple(term_name(term) for term in imputed.formula.terms if term),
            covers_analysis=_covers(imputed, spec, history),
        )
    return Account(
        sweeps=sweeps,
        methods={str(name): plan.method(number[name]).words for name in predictors},
        columns=_names(name for name in table.original.columns if name in took_part),
        has_outcome=True if True in others else None if None in others else False,
        without_outcome=_names(name for name, found in holds.items() if found is False),
        via_hazard=recipe.survival is not None and any(stand_ins & models[name] for name in models.keys() - weighed),
        other_survival=_outcome_code(recipe.survival) if recipe.survival is not None and is_other_survival else None,
        compatible=compatible,
        derived={str(name): _code(rule) for name, rule in rules.derived.items()},
        only_if={
            str(name): (_code(condition), str(rules.otherwise[name]) if name in rules.otherwise else None)
            for name, condition in rules.only_if.items()
        },
        bounds={str(name): (*ends, number[name] in plan.constraints.censored) for name, ends in rules.bounds.items()},
        shifts={
            str(name): (amount, None if (level := table.favoured_level(name)) is None else str(level))
            for name, amount in rules.shift.items()
            if amount
        },
        groups=_units(table, rules.groups, predictors),
        subject=_units(table, rules.subject, predictors),
    )
