"""What the user knows of a table beyond its values, checked."""

import graphlib
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ... import _checks
from ..._typing import Array
from ...design.specification import Specification
from ...design.statement import Statement, read_specification
from ...formula.expression import Expression
from ...formula.namespace import caller_environment
from ...sample.sampling import Sampling
from .grouping import read_labels

Bound: TypeAlias = float | str | None
PROBED_ROWS = 300


def by_column(option: str, value: object) -> Mapping[Hashable, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{option} must be a dict by column name, not {type(value).__name__}.")
    return value or {}


def require_column(option: str, name: Hashable, columns: pd.Index) -> None:
    if not isinstance(name, Hashable):
        raise TypeError(f"{option} must be the name of a column, not {type(name).__name__}.")
    if name not in columns:
        raise ValueError(f"{option} names {name!r}, which is not a column.{_checks.suggestion(name, columns)}")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The options of `impute` with these names. ``analysis`` is its formula.

    ``shared`` holds the columns that have one value for each subject or cluster, and the column that labels those.
    It is None until the table has been looked at.
    """

    derived: dict[Hashable, Expression] = field(default_factory=dict)
    only_if: dict[Hashable, Expression] = field(default_factory=dict)
    otherwise: dict[Hashable, Any] = field(default_factory=dict)
    bounds: dict[Hashable, tuple[Bound, Bound]] = field(default_factory=dict)
    shift: dict[Hashable, float] = field(default_factory=dict)
    groups: Hashable | None = None
    subject: Hashable | None = None
    shared: dict[Hashable, Hashable] | None = None
    analysis: Specification | None = None

    def __bool__(self) -> bool:
        return any(bool(value) or value == 0 for value in vars(self).values())

    @property
    def labels(self) -> list[Hashable]:
        """The columns that label clusters and subjects, the larger first."""
        return [name for name in (self.groups, self.subject) if name is not None]

    @property
    def discrete_outcome(self) -> list[Hashable]:
        """The column that is the formula's outcome, if a method for measurements would fill in impossible values."""
        spec = self.analysis
        if (
            spec is None
            or spec.formula.outcome.code is not None
            or not (spec.family.outcome.has_levels or spec.has_trials)
        ):
            return []
        return [name for name in spec.formula.outcome.columns if name not in self.derived]

    @property
    def trials(self) -> dict[Hashable, Hashable]:
        """The column of trials, by that of the successes which they limit."""
        return {} if self.analysis is None else dict(zip(self.discrete_outcome, self.analysis.roles.trials))

    def label_of(self, name: Hashable) -> Hashable | None:
        """The column that labels the rows which share this one's value or, if none do, its random intercept."""
        return (self.shared or {}).get(name, self.labels[-1]) if self.labels else None

    def sources(self, name: Hashable) -> list[Hashable]:
        """The columns from which this one is computed, or which decide whether it applies."""
        expressions = (rules[name] for rules in (self.derived, self.only_if) if name in rules)
        return list(dict.fromkeys(source for expression in expressions for source in expression.columns))

    def limits(self, name: Hashable) -> list[Hashable]:
        """The columns that bound this one."""
        stated: list[Hashable] = [bound for bound in self.bounds.get(name, ()) if isinstance(bound, str)]
        return [*stated, self.trials[name]] if name in self.trials else stated

    def ancestors(self, names: Iterable[Hashable], with_limits: bool = False) -> set[Hashable]:
        """The sources of these columns, the sources of those, and so on."""
        found: set[Hashable] = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            new = {*self.sources(name), *(self.limits(name) if with_limits else ())} - found
            found |= new
            waiting += new
        return found

    @property
    def targets(self) -> list[Hashable]:
        """The derived and the skipped columns, each after its sources."""
        graph = {name: self.sources(name) for name in [*self.derived, *self.only_if]}
        return [name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph]

    @property
    def derivations(self) -> "Rules":
        """Without the skip patterns, so that a column's sources are only what it is computed from."""
        return replace(self, only_if={})

    def descendants(self, names: Iterable[Hashable]) -> list[Hashable]:
        names = set(names)
        return [target for target in self.targets if names & self.ancestors([target])]

    def depth(self, name: Hashable) -> int:
        """A column is drawn after those that it rests on, whose depth is less."""
        return len(self.ancestors([name], with_limits=True))

    def restricted(self, is_wanted: Callable[[Hashable], bool]) -> "Rules":
        """With the expressions of some columns only."""
        derived, only_if = ({n: e for n, e in rules.items() if is_wanted(n)} for rules in (self.derived, self.only_if))
        return replace(self, derived=derived, only_if=only_if)


def _without_gaps(column: pd.Series, rows: Array) -> pd.Series:
    """Some rows, with the next observed value in each gap."""
    observed = np.flatnonzero(column.notna())
    taken = rows if not len(observed) else observed[np.searchsorted(observed, rows) % len(observed)]
    return column.take(taken).reset_index(drop=True)


def _probe(frame: pd.DataFrame) -> pd.DataFrame:
    """Some rows to try expressions on."""
    rows = np.unique(np.linspace(0, len(frame) - 1, PROBED_ROWS).astype(int))
    columns = [_without_gaps(column, rows) for _, column in frame.items()]
    return pd.concat(columns, axis=1).set_axis(frame.columns, axis=1)


def _require_rowwise(rules: Rules, frame: pd.DataFrame) -> None:
    """On all rows, since the probe may hold only one row of each subject."""
    rows = np.arange(len(frame))
    read = rules.ancestors(rules.targets) - rules.derived.keys()
    whole = pd.DataFrame({name: _without_gaps(frame[name], rows) for name in read})
    for name in rules.targets:
        if name in rules.only_if:
            rules.only_if[name].require_rowwise(whole)
        if name in rules.derived:
            rules.derived[name].require_rowwise(whole)
            whole[name] = rules.derived[name](whole)


def _read_derived(given: Mapping[Hashable, object], probe: pd.DataFrame) -> dict[Hashable, Expression]:
    """Each is added to ``probe``. One may rest on another, in any order."""
    environment = caller_environment()
    derived: dict[Hashable, Expression] = {}
    while waiting := [name for name in given if name not in derived]:
        errors = {}
        for name in waiting:
            try:
                expression = Expression(given[name], f"derived[{name!r}]", probe, environment)
                values = expression(probe)
            except ValueError as error:
                errors[name] = error
                continue
            expression.require_rowwise(probe)
            derived[name] = expression
            probe[name] = values
        if len(errors) == len(waiting):
            raise _first_cause(errors, probe)
    return {name: derived[name] for name in given}


def _first_cause(errors: dict[Hashable, ValueError], probe: pd.DataFrame) -> ValueError:
    """The error of a rule that does not merely wait for another."""
    absent = [name for name in errors if name not in probe]
    for name, error in errors.items():
        message = str(error).replace(f"derived[{name!r}]", "")
        if not any(repr(other) in message for other in absent):
            return error
    return _circle(absent)


def _circle(names: Iterable[Hashable]) -> ValueError:
    return ValueError(
        f"The rules for {_checks.listing(dict.fromkeys(names))} are circular: no column can follow from itself, "
        "directly or through others. Drop one of the rules."
    )


def _read_bounds(name: Hashable, given: object, columns: pd.Index) -> tuple[Bound, Bound]:
    option = f"bounds[{name!r}]"
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError(f"{option} must be a pair (low, high), each a number, None or the name of a column.")

    def read(bound: object) -> Bound:
        if isinstance(bound, str):
            require_column(option, bound, columns)
            if bound == name:
                raise _circle([name])
            return bound
        if bound is None or (isinstance(bound, numbers.Real) and np.isinf(float(bound))):
            return None
        return _checks.number(f"A bound of {name!r}", bound, -np.inf)

    low, high = map(read, given)
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise ValueError(f"{option} has its low bound, {low:g}, above its high one, {high:g}.")
    return low, high


def _check_combinations(rules: Rules) -> None:
    try:
        rules.targets  # noqa: B018
    except graphlib.CycleError as error:
        raise _circle(error.args[1]) from None
    for name, value in rules.otherwise.items():
        if name not in rules.only_if:
            raise ValueError(f"otherwise names {name!r}, which has no condition in only_if.")
        if not pd.api.types.is_scalar(value):
            raise TypeError(f"otherwise[{name!r}] must be one value, not {type(value).__name__}.")
    for option, names in (("bounds", rules.bounds), ("shift", rules.shift)):
        for name in names:
            if name in rules.derived:
                raise ValueError(f"{option} names {name!r}, which is derived and not drawn. Give it for a source.")


def _read_analysis(formula: str | None, statement: Statement, probe: pd.DataFrame) -> Specification | None:
    if formula is None:
        for option in ("family", "link", "trials", "offset", "exposure", "strata"):
            if statement.gives(option):
                raise ValueError(f"{option} describes the analysis model, so it needs formula= too.")
        return None
    for option in ("offset", "exposure", "strata"):
        if isinstance(getattr(statement, option), pd.Series | np.ndarray):
            raise TypeError(f"Here {option} must be the name of a column, so that it follows the rows.")
    if statement.trials is not None:
        require_column("trials", statement.trials, probe.columns)
    # Clusters and subjects are stated only to keep them out of a formula's dot.
    spec = read_specification(formula, {"the data": probe}, statement)
    return replace(spec, sampling=Sampling())


def read_rules(frame: pd.DataFrame, given: Mapping[str, Any], statement: Statement) -> Rules:
    """``given`` holds the options of `impute` by name, and ``statement`` those that describe its formula."""
    if not any(value is not None for value in given.values()):
        _read_analysis(None, statement, frame)
        return Rules()
    derived, only_if, otherwise, bounds, shift = (
        by_column(option, given[option]) for option in ("derived", "only_if", "otherwise", "bounds", "shift")
    )
    probe = _probe(frame)
    expressions = _read_derived(derived, probe)
    for option, names in (("only_if", only_if), ("otherwise", otherwise), ("bounds", bounds), ("shift", shift)):
        for name in names:
            require_column(option, name, probe.columns)
    labels = {option: given[option] for option in ("groups", "subject") if given[option] is not None}
    for option, name in labels.items():
        require_column(option, name, frame.columns)
    groups, subject = read_labels(frame, given["groups"], given["subject"])
    if groups is not None and subject is not None and given["formula"] is not None:
        raise ValueError(
            "formula= cannot be combined with subjects within clusters, since its model has only one random intercept. "
            "Name the outcome in outcome= instead, or leave out groups=."
        )

    conditions = {
        name: Expression(text, f"only_if[{name!r}]", probe, caller_environment()) for name, text in only_if.items()
    }
    for condition in conditions.values():
        condition.holds(probe)
        condition.require_rowwise(probe)
    rules = Rules(
        derived=expressions,
        only_if=conditions,
        otherwise={name: value for name, value in otherwise.items() if value is not None},
        bounds={name: _read_bounds(name, ends, probe.columns) for name, ends in bounds.items()},
        shift={name: _checks.number(f"shift[{name!r}]", amount, -np.inf) for name, amount in shift.items()},
        groups=groups,
        subject=subject,
        analysis=_read_analysis(given["formula"], replace(statement, **labels), probe),
    )
    _check_combinations(rules)
    if len(probe) < len(frame):
        _require_rowwise(rules, frame)
    if rules.analysis is not None:
        rules.analysis.formula.require_own_columns(len(frame), "Imputing")
    return rules
