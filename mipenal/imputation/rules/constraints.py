"""What the rules mean for the variables of a plan."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._typing import Array
from ...data.columns import is_numeric, is_time, plain
from ..methods.linear import Matching, Normal
from ..methods.logits import MAX_LEVELS, Logistic, Multinomial, Ordinal
from ..methods.method import METHODS
from ..person_periods import ends_of
from ..plan import Constraints, Plan
from ..recipe import Recipe
from .grouping import carried, find_shared, unit_codes
from .outcome_columns import with_outcome_of, with_successes
from .rule_set import Rules
from .ruled_frame import RuledFrame, indicator_name

BEYOND_DONORS = 0.1  # from this share of gaps whose bounds hold no observed value, they count as censored
MAX_KEPT = 20  # predictors of a formula that are spared from shrinkage


def analysis_columns(rules: Rules) -> list[Hashable]:
    """What the right side of the formula reads, with its offset."""
    if (spec := rules.analysis) is None:
        return []
    return [*spec.formula.predictor_columns, *spec.roles.offset]


def fixed_bounds(ruled: RuledFrame, name: Hashable) -> tuple[Array, Array]:
    """Each row's low and high bound, as far as they were observed."""
    ends = []
    for bound, absent in zip(ruled.rules.bounds[name], (-np.inf, np.inf)):
        values = np.full(len(ruled.given), np.nan if bound is None or isinstance(bound, str) else bound)
        if isinstance(bound, str):
            column = plain(ruled.known[bound] if bound in ruled.known else ruled.given[bound])
            if not is_numeric(column):
                raise ValueError(f"Column {bound!r} is a bound of {name!r}, so it must hold numbers.")
            values = column.to_numpy(dtype=float)
        ends.append(np.where(np.isnan(values), absent, values))
    return ends[0], ends[1]


def is_censored(ruled: RuledFrame, name: Hashable) -> bool:
    """Whether the gaps lie where nothing was observed, as they do below a limit of detection."""
    column = plain(ruled.known.get(name, ruled.given[name]))
    if not is_numeric(column):
        raise ValueError(f"bounds names {name!r}, which holds labels and not numbers.")
    values = column.to_numpy(dtype=float)
    gaps = np.isnan(values)
    low, high = (end[gaps] for end in fixed_bounds(ruled, name))
    if (low > high).any():
        row = ruled.given.index[gaps][np.argmax(low > high)]
        raise ValueError(f"The low bound of {name!r} is above its high one in row {row!r}.")
    observed = np.sort(values[~gaps & ~ruled.unfitted.get(name, gaps)])
    # A value that was recorded at the limit itself is no donor for those beyond it.
    inside = np.searchsorted(observed, high, side="left") - np.searchsorted(observed, low, side="right")
    return bool(gaps.any() and np.mean((inside <= 0) & (low < high)) > BEYOND_DONORS)


def _is_carried_beyond_bounds(ruled: RuledFrame, name: Hashable, subjects: Array) -> bool:
    """Whether some gap cannot hold its subject's observed value, as one below a limit of detection cannot."""
    column = plain(ruled.given[name])
    if not is_numeric(column):
        return False
    low, high = fixed_bounds(ruled, name)
    values = carried(column, subjects).to_numpy(dtype=float)
    return bool((((values < low) | (values > high)) & column.isna().to_numpy()).any())


def with_shared(recipe: Recipe, frame: pd.DataFrame, labels: Mapping[str, Array]) -> Rules:
    """The recipe's rules, knowing which columns have one value for each subject or cluster."""
    rules = recipe.rules or Rules()
    if rules.shared is not None or not rules.labels:
        return rules
    codes = unit_codes(rules.labels, frame, labels)
    overruled = {*recipe.overruled, *rules.trials}
    if rules.subject is not None and rules.bounds:
        unshared = RuledFrame(rules, frame)
        overruled.update(
            name for name in rules.bounds if _is_carried_beyond_bounds(unshared, name, codes[rules.subject])
        )
    return replace(rules, shared=find_shared(frame, codes, rules.subject, rules.derived, overruled))


def _derived_method(column: pd.Series) -> str | None:
    """Nothing draws it. The method only decides how it predicts, if it can."""
    column = plain(column)
    if column.isna().all() or is_time(column):
        return None
    if is_numeric(column):
        return Matching.name
    return Multinomial.name if column.nunique() <= min(MAX_LEVELS, column.count() / 2) else None


def working_frame(ruled: RuledFrame) -> pd.DataFrame:
    """What the chains see. A condition on one column with two values adds nothing to that column."""
    known = dict(ruled.known)
    for condition in ruled.rules.only_if.values():
        gate = condition.columns[0]
        if len(condition.columns) == 1 and gate not in ruled.rules.targets and ruled.given[gate].nunique() <= 2:
            known.pop(indicator_name(condition), None)
    return ruled.with_columns(known)


def computed_names(rules: Rules) -> list[Hashable]:
    return [*rules.derived, *map(indicator_name, rules.only_if.values())]


def adapted(recipe: Recipe, ruled: RuledFrame, frame: pd.DataFrame) -> Recipe:
    """The recipe for the working ``frame``."""
    rules = ruled.rules
    methods = dict(recipe.methods)
    methods |= {name: _derived_method(frame[name]) for name in computed_names(rules) if name in frame}
    for name in rules.bounds:
        censored = is_censored(ruled, name)
        method = METHODS.get(methods.get(name, Matching.name) or "")
        if censored and method is not None and method.copies_values and not method.has_levels:
            methods[name] = Normal.name
        for limit in (bound for bound in rules.bounds[name] if isinstance(bound, str)):
            values = plain(frame[limit]).to_numpy(dtype=float)
            is_only_a_limit = np.isinf(values).any() or np.isnan(values[frame[name].notna()]).all()
            if censored or is_only_a_limit:
                methods.setdefault(limit, None)
    for name in rules.shift:
        if frame[name].nunique() == 2 and name not in rules.trials:  # also a flag that has gaps only in new rows
            methods.setdefault(name, Logistic.name)
    methods |= dict.fromkeys(name for name in rules.labels if name in frame)

    keep = list(recipe.keep)
    if (spec := rules.analysis) is not None:
        predictors = analysis_columns(rules)
        strata = [name for name in spec.roles.strata if frame[name].nunique() <= MAX_LEVELS]
        spared = [*strata, *spec.roles.trials, *(predictors if len(predictors) <= MAX_KEPT else ())]
        keep += [name for name in spared if methods.get(name, "") is not None and not is_time(plain(frame[name]))]
        factors = [name for name in [*spec.formula.factor_columns, *strata] if name not in methods]
        recipe = replace(recipe, factors=[*recipe.factors, *factors])
    recipe = replace(recipe, methods=methods, keep=list(dict.fromkeys(keep)))
    return recipe if spec is None else with_successes(rules, with_outcome_of(spec, recipe, frame), frame)


def outcome_relatives(rules: Rules, outcome: Iterable[Hashable]) -> set[Hashable]:
    """The columns that give the outcome away: its sources, and what follows from it or from them."""
    predictors = analysis_columns(rules)
    derived_from = rules.derivations.ancestors(outcome)
    telling = {*outcome, *(derived_from - {*predictors, *rules.ancestors(predictors)})}
    telling.update(rules.descendants(telling))
    return telling | {indicator_name(gate) for gate in rules.only_if.values() if telling.intersection(gate.columns)}


def _check_draws(plan: Plan, rules: Rules, number: dict[Hashable, int], frame: pd.DataFrame) -> None:
    for option, names in (("bounds", rules.bounds), ("shift", rules.shift), ("only_if", rules.only_if)):
        for name in names:
            if name not in number and name not in rules.derived:
                raise ValueError(f"{option} names {name!r}, which takes no part in the imputation.")
    for name in rules.bounds:
        if number[name] in plan.levels:
            raise ValueError(
                f"bounds names {name!r}, which is imputed as a category. Give it the method {Matching.name!r}."
            )
    for name, shift in rules.shift.items():
        v = number[name]
        count = len(plan.levels.get(v, ()))
        if count and (plan.is_linear(v) or (count > 2 and plan.methods[v] != Ordinal.name)):
            raise ValueError(
                f"shift is for numbers, and for levels in an order: two with the method {Logistic.name!r}, or more "
                f"with {Ordinal.name!r}; {name!r} is neither."
            )
        if name in rules.trials and shift % 1:
            raise ValueError(f"{name!r} counts successes, so its shift must be a whole number, not {shift:g}.")
        if v not in plan.levels and frame[name].dtype.kind in "iu" and shift % 1:
            raise ValueError(
                f"The dtype of {name!r} holds only whole numbers, so convert it to float to shift it by {shift:g}."
            )


def _times_to_event(rules: Rules) -> set[Hashable]:
    """The model's exposure, its sources and what follows from those, but for what the predictors are made of."""
    assert rules.analysis is not None
    predictors = rules.analysis.formula.predictor_columns
    times = {*rules.analysis.roles.offset, *rules.derivations.ancestors(rules.analysis.roles.offset)}
    times -= {*predictors, *rules.ancestors(predictors)}
    return {*times, *rules.descendants(times)}


def find_constraints(
    plan: Plan, ruled: RuledFrame, names: Sequence[Hashable], frame: pd.DataFrame, is_timed: bool
) -> Constraints:
    """``is_timed`` says that the exposure of the analysis model ends at the event."""
    rules = ruled.rules
    number = {name: v for v, name in enumerate(names)}
    _check_draws(plan, rules, number, frame)

    def variables(some: Iterable[Hashable]) -> frozenset[int]:
        return frozenset(number[name] for name in some if name in number)

    barred: dict[int, set[int]] = {}
    for target in rules.targets:
        for v in variables(rules.ancestors([target])):
            barred.setdefault(v, set()).update(variables([target]))
    for target, condition in rules.only_if.items():
        for v in variables([target, *condition.columns, *rules.ancestors(condition.columns)]):
            barred.setdefault(v, set()).update(variables([indicator_name(condition)]))

    computed = variables(computed_names(rules))
    predictors = analysis_columns(rules)
    outcome = frozenset(np.flatnonzero(plan.outcome).tolist())
    compatible = variables([*predictors, *rules.ancestors(predictors)]) - computed - outcome
    if is_timed:  # the analysis model counts what the exposure tells, so the predictors' models must not
        times = variables(_times_to_event(rules))
        ends = {end for v in times for end in ends_of(plan, v)} - compatible
        for v in compatible - times:
            barred.setdefault(v, set()).update(times | ends)
        for v in outcome:  # as predictors beside the formula they would make it another model
            barred.setdefault(v, set()).update(ends)
    censored = variables(name for name in rules.bounds if is_censored(ruled, name))
    alone = compatible | variables([*rules.only_if, *rules.bounds, *rules.trials, *ruled.shared])
    read = variables(rules.ancestors([*rules.targets, *rules.bounds, *rules.trials], with_limits=True))
    ruled_variables = alone | read | (outcome if rules.analysis is not None else frozenset())
    return Constraints(
        computed=computed,
        ruled=(frozenset(number.values()) if rules.labels else ruled_variables) - computed,
        alone=alone,
        compatible=compatible,
        censored=censored,
        barred={v: sorted(others) for v, others in barred.items()},
        unfitted={number[name]: rows for name, rows in ruled.unfitted.items() if name in number},
        depth={number[name]: rules.depth(name) for name in [*rules.only_if, *rules.bounds] if name in number},
    )
