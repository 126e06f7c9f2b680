"""Columns that follow from others: exactly, or by being asked of only some subjects."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array
from .equations import Equation, Equations
from .joint_gaps import SPARE_ROWS, linked_groups, tight_predictors
from .plan import Plan

EXACT = 1e-4  # the share of a variance that rounding may leave unexplained
FALSE_ALARMS = 1e-4  # of the search for skip patterns, in a table without one
FEW_VALUES = 12  # up to so many, the values of a number are taken as groups
STRAY = 0.02  # the share of a group that may have answered a question that was not meant for it


def _is_linear(target: Array, sources: Array) -> bool:
    target = target - target.mean()
    sources = sources - sources.mean(axis=0)
    residual = target - sources @ np.linalg.lstsq(sources, target, rcond=None)[0]
    return bool(residual @ residual < EXACT * (target @ target))


def _is_monotone(target: Array, source: Array) -> bool:
    """Whether ``target`` never rises, or never falls, from one value of ``source`` to a higher one."""
    agreement = np.sign(target[:, None] - target) * np.sign(source[:, None] - source)
    return bool(agreement.min() >= 0 or agreement.max() <= 0)


def _is_function(target: Array, source: Array, target_has_levels: bool, source_has_levels: bool) -> bool:
    """Whether ``target`` recodes ``source``: a monotone transform, a cut into intervals or a merger of levels."""
    if not (target_has_levels or source_has_levels or _is_monotone(target[:16], source[:16])):
        return False  # a few rows settle that for most pairs
    order = np.lexsort([target, source])
    target = target[order]
    changes = np.diff(target)
    same_source = np.diff(source[order]) == 0
    # A relation is believed only if many rows could have broken it.
    unlike_the_commonest = len(target) - np.unique(target, return_counts=True)[1].max()
    if changes[same_source].any() or unlike_the_commonest < SPARE_ROWS:
        return False
    if source_has_levels:
        # A number that is constant within the levels of a factor describes those, as a school's size does.
        return target_has_levels and same_source.sum() >= 2 * SPARE_ROWS
    if target_has_levels:
        return np.count_nonzero(changes) == len(np.unique(target)) - 1
    return np.count_nonzero(np.diff(np.sign(changes[changes != 0]))) == 0


def _sources(plan: Plan, equation: Equation) -> list[int]:
    """The variables that determine this one wherever all are observed, or none."""
    v = equation.variable
    leading = np.append(equation.strong[:2], equation.kept[:1])
    for u in dict.fromkeys(plan.variables_of(leading).tolist()):
        both = ~plan.gaps[v] & ~plan.gaps[u]
        target, other = plan.values[both, v], plan.values[both, u]
        if len(target) >= 2 * SPARE_ROWS and (
            _is_function(target, other, v in plan.levels, u in plan.levels)
            or _is_function(other, target, u in plan.levels, v in plan.levels)
        ):
            return [u]
    tight = tight_predictors(plan, equation)
    if v in plan.levels or not len(tight):
        return []
    involved = np.append(v, tight)
    whole = ~plan.gaps[involved].any(axis=0)
    columns = 1 + np.flatnonzero(np.isin(plan.owner, tight))
    if whole.sum() < len(columns) + SPARE_ROWS:
        return []
    if _is_linear(plan.z[whole, plan.starts[v]], plan.z[np.ix_(whole, columns)]):
        return tight.tolist()
    # Products, ratios and powers are linear in the logarithms.
    values = plan.values[np.ix_(whole, involved)]
    if (values > 0).all() and _is_linear(np.log(values[:, 0]), np.log(values[:, 1:])):
        return tight.tolist()
    return []


def exact_relations(equations: Equations) -> list[list[int]]:
    """Groups of variables, not all complete, in which some follow from the others."""
    plan = equations.plan
    links = [(v, u) for v in plan.incomplete for u in _sources(plan, equations.of(v))]
    return [group.tolist() for group in linked_groups(links, len(plan.methods))]


@dataclass(frozen=True)
class SkipPattern:
    """A variable that was hardly ever observed in ``rows`` rows, where another is ``relation`` to ``values``."""

    variable: int
    gate: int
    relation: str  # "is", "is below" or "is above"
    values: list[float]
    rows: int


def _unlikely(observed: Array, sizes: Array, rate: Array, tests: int) -> Array:
    """Whether groups of these sizes have next to no observed values, which chance cannot explain at that rate."""
    candidates = (observed <= STRAY * sizes) & (sizes > 0)
    rate, sizes = np.broadcast_arrays(rate, sizes)
    chance = special.bdtr(observed[candidates].astype(int), sizes[candidates].astype(int), rate[candidates])
    candidates[candidates] = chance < FALSE_ALARMS / tests
    return candidates


def _skipped_levels(plan: Plan, incomplete: Array, gate: int, levels: Array, tests: int) -> list[SkipPattern]:
    members = (plan.values[:, gate, None] == levels).astype(np.float32)
    sizes = members.sum(axis=0)
    observed = sizes - plan.gaps[incomplete] @ members
    rate = observed.sum(axis=1, keepdims=True) / sizes.sum()
    skipped = _unlikely(observed, sizes, rate.astype(float), tests)
    patterns = []
    for k in np.flatnonzero(skipped.any(axis=1)):
        inside = skipped[k] | (observed[k] == 0)
        count = int(np.sum(sizes[inside] - observed[k, inside]))
        patterns.append(SkipPattern(int(incomplete[k]), gate, "is", levels[inside].tolist(), count))
    return patterns


def _skipped_ends(plan: Plan, incomplete: Array, gate: int, order: Array, tests: int) -> list[SkipPattern]:
    patterns = []
    for relation, rows in (("is below", order), ("is above", order[::-1])):
        # Few variables lack even the five most extreme rows, which spares a pass over all rows for the rest.
        for v in incomplete[plan.gaps[np.ix_(incomplete, rows[:5])].all(axis=1)].tolist():
            observed = ~plan.gaps[v, rows]
            run = int(np.argmax(observed))
            # Gaps that are merely likelier at one end leave a run there too. A rule ends abruptly.
            rate_beyond = observed[run : 2 * run].mean() if run else 0
            if (1 - min(rate_beyond, observed.mean())) ** run < FALSE_ALARMS / tests:
                limit = plan.values[rows[run], gate]
                if count := int(np.sum(plan.values[rows[:run], gate] != limit)):
                    patterns.append(SkipPattern(v, gate, relation, [limit], count))
    return patterns


def skip_patterns(plan: Plan) -> list[SkipPattern]:
    """For each variable, the group without observed values that holds most of its gaps, if that is a tenth or more."""
    incomplete = np.array(plan.incomplete, np.intp)
    tests = max(len(incomplete), 1) * plan.z.shape[1]
    patterns = []
    for gate in range(len(plan.methods)):
        values = plan.values[:, gate]
        order = np.argsort(values)[: len(values) - plan.missing[gate]]
        ranked = values[order]
        levels = ranked[np.append(True, ranked[1:] != ranked[:-1])]
        if plan.categorical[gate] or len(levels) <= FEW_VALUES:
            patterns += _skipped_levels(plan, incomplete, gate, levels, tests)
        else:
            patterns += _skipped_ends(plan, incomplete, gate, order, tests)
    largest: dict[int, SkipPattern] = {}
    for pattern in sorted(patterns, key=lambda pattern: -pattern.rows):
        if pattern.rows >= 0.1 * plan.missing[pattern.variable]:
            largest.setdefault(pattern.variable, pattern)
    return [largest[v] for v in sorted(largest)]
