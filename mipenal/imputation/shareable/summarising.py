"""From a model's completed data to the summaries that fill its new rows."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, require_memory
from ..._parallel import stop_if_abandoned, threads
from ..._typing import Array
from ...data.columns import is_numeric, is_time, plain
from ...design.design import Design
from ...exceptions import DataWarning, warn
from ..methods.logits import MAX_LEVELS
from ..rules.grouping import codes_of
from ..rules.rule_set import Rules
from .column_summaries import FEWEST, Labels, Numbers
from .feature_moments import Moments
from .shareable_filler import KeptColumn, ShareableFiller

MAX_ROWS = 500_000  # over the imputations that are read; more would change no estimate


def _shares_of_units(units: Array) -> Array:
    """Each row as a share of its person or cluster, so that rows whose shares add up to k are of at least k."""
    return 1 / np.bincount(units)[units]


def _is_constant_within(codes: Array, units: Array) -> bool:
    example = np.zeros(units.max() + 1, int)
    example[units[codes >= 0]] = codes[codes >= 0]
    return bool((codes == example[units])[codes >= 0].all())


class _Training:
    """The rows that count in a design, in all imputations, and the rules by which they were imputed."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.roles = design.spec.roles
        self.history = design.history
        imputer = design.all_data.imputer
        self.equations: Any = None if imputer is None else imputer._core
        self.rules = Rules() if self.equations is None else self.equations.rules
        self.rows = np.flatnonzero((design.sample.weights > 0).any(axis=0))
        frames = design.data._core.frames
        self.frames = [frames[d] for d in range(min(len(frames), max(MAX_ROWS // len(self.rows), 2)))]
        if len(self.rows) < design.data.nobs:
            self.frames = [frame.take(self.rows) for frame in self.frames]
        self.person = None if self.equations is None else self.equations.person_label(self.roles.subject)
        sampling, core = design.sampling, design.data._core
        subjects = self._units(sampling.subjects, self.person if self.person is not None else core.subject)
        self.persons = np.ones(len(self.rows)) if subjects is None else _shares_of_units(subjects)
        self.clusters = self._units(sampling.clusters, core.groups)
        self.labels = {*self.rules.labels, *self.roles.groups, *self.roles.subject} - {*self.roles.inputs}

    def _units(self, codes: Array | None, label: Hashable | None) -> Array | None:
        if codes is not None:
            return codes_of(codes[self.rows])
        return codes_of(self.frames[0][label]) if label is not None and label in self.frames[0] else None

    def _variable(self, name: Hashable) -> int | None:
        """The column's number in the imputer, if that has it as it is now."""
        is_known = self.equations is not None and name in self.equations.names and self.history.is_as_imputed(name)
        return self.equations.names.index(name) if is_known else None

    @cached_property
    def telling(self) -> set[Hashable]:
        """The outcome, and what is computed from it."""
        outcome = [name for name in self.roles.outcome if name in self.roles.hidden]
        return {*outcome, *self.history.descendants(outcome)} - {*self.roles.inputs}

    def _helpers(self) -> list[Hashable]:
        """The columns that a prediction may name as auxiliary."""
        if self.equations is None:
            return []
        plan = self.equations.table.plan
        names = [name for v, name in enumerate(self.equations.names) if not plan.outcome[v]]
        return [name for name in names if name in self.frames[0] and self.history.is_as_imputed(name)]

    def _with_rules(self, name: Hashable) -> KeptColumn:
        """A rule is dropped if it reads the outcome, or is a function, which goes with the data.

        So is a bound by a column that changed after imputing, whose new values are no bounds.
        """
        column = self.history[name]
        rules = [rule for rule in (column.rule, column.condition) if rule is not None]
        read = [source for rule in rules for source in rule.columns]
        is_lost = any(rule.is_function for rule in rules) or not all(source in self.frames[0] for source in read)
        if is_lost or self.telling.intersection(read):
            rules, read = [], []
        is_imputed = self._variable(name) is not None
        ends = self.rules.bounds.get(name, (None, None)) if is_imputed else (None, None)
        barred = {*self.telling, *self.roles.hidden} if name not in self.roles.hidden else self.telling
        named = [end for end in ends if isinstance(end, str)]
        gone = [end for end in named if end not in self.frames[0] or not self.history.is_as_imputed(end)]
        low, high = (None if end in gone or (end in named and end in barred) else end for end in ends)
        dtype = self.frames[0][name].dtype
        return KeptColumn(
            summary=None,
            sources=tuple(dict.fromkeys([*read, *(end for end in (low, high) if isinstance(end, str))])),
            is_derived=bool(rules) and column.rule is not None,
            is_skipped=bool(rules) and column.condition is not None,
            has_lost_rule=is_lost or bool(gone),
            otherwise=column.otherwise,
            bounds=(low, high),
            shift=self.rules.shift.get(name, 0.0) if is_imputed else 0.0,
            scale=dtype.categories.tolist() if getattr(dtype, "ordered", False) else None,
        )

    def columns(self) -> dict[Hashable, KeptColumn]:
        """The model's inputs, their sources and the helpers, each after its sources."""
        found: dict[Hashable, KeptColumn] = {}

        def add(name: Hashable) -> None:
            if name not in found:
                stop_if_abandoned()
                column = self._with_rules(name)
                for source in column.sources:
                    add(source)
                summary = self._summary(name, column)
                found[name] = replace(column, summary=summary, scale=None if summary is None else column.scale)

        for name in [*self.roles.inputs, *self._helpers()]:
            if name in self.frames[0] and name not in self.telling:
                add(name)
        return found

    def values(self, name: Hashable, d: int) -> pd.Series:
        """A column of one imputation, as it was before any shift. New rows would else be shifted twice."""
        v = self._variable(name) if name in self.rules.shift else None
        column = self.frames[d][name]
        if v is None or v not in (unshifted := self.equations.chains[d].unshifted):
            return column
        table = self.equations.table
        values = np.full(len(table.plan.values), np.nan)
        values[table.plan.gaps[v]] = unshifted[v]
        values = values[self.design.all_data._core.imputer_rows(self.design.rows[self.rows])]
        moved = ~np.isnan(values) & self.applies(name, d)
        cells = column.to_numpy(dtype=object, copy=True)
        levels = table.levels[v]
        cells[moved] = values[moved] if levels is None else [levels[int(code)] for code in values[moved]]
        return plain(pd.Series(cells))

    def applies(self, name: Hashable, d: int) -> Array:
        condition = self.history[name].condition
        return np.ones(len(self.rows), bool) if condition is None else condition.holds(self.frames[d])

    def _has_levels(self, name: Hashable, column: pd.Series) -> bool:
        v = self._variable(name)
        is_factor = name in self.roles.factors or name in self.roles.strata
        is_imputed_so = v is not None and v in self.equations.table.plan.levels
        return is_factor or is_imputed_so or not is_numeric(column)

    def _summary(self, name: Hashable, kept: KeptColumn) -> Numbers | Labels | None:
        m = len(self.frames)
        column = plain(pd.concat([self.values(name, d) for d in range(m)], ignore_index=True))
        is_left_out = self.equations is not None and self.equations.recipe.methods.get(name, "") is None
        is_only_read = is_left_out and name not in self.roles.inputs  # by a rule, as a limit of detection is
        if name in self.labels or is_time(column) or is_only_read:
            return None
        codes, distinct = pd.factorize(column, sort=is_numeric(column) or bool(kept.shift))
        codes = codes.reshape(m, -1)
        if kept.is_skipped:
            codes = np.where([self.applies(name, d) for d in range(m)], codes, -1)
        if not (codes >= 0).any():
            return None
        has_levels = self._has_levels(name, column) or len(distinct) <= 2

        # A value that describes a cluster is the cluster's. The levels of the model's own factors are known anyway.
        persons = self.persons
        is_exempt = has_levels and name in self.roles.inputs
        if self.clusters is not None and not is_exempt and _is_constant_within(codes[0], self.clusters):
            persons = _shares_of_units(self.clusters)
        # A donor counts once, however many gaps took its value. A value that nobody had is nobody's.
        is_own = (codes == codes[0]).all(axis=0) & ~self.design.filled_cells([name])[self.rows, 0] & (codes[0] >= 0)
        people = np.bincount(codes[0][is_own], persons[is_own], len(distinct))
        drawn = np.bincount(codes[codes >= 0], np.tile(persons, (m, 1))[codes >= 0], len(distinct)) / m
        shares = np.bincount(codes[codes >= 0], minlength=len(distinct)) / np.sum(codes >= 0)
        people = np.where(people > 0, people, np.minimum(drawn, 1))
        if has_levels:
            # A shift is of the last level's odds. Else the order is one that neither names nor rows decide.
            order = np.arange(len(shares)) if kept.shift else np.argsort(-shares, kind="stable")
            summary = Labels.of(distinct.take(order).tolist(), shares[order], people[order])
            return summary if summary is None or len(summary.levels) <= MAX_LEVELS else None
        values = np.asarray(distinct, dtype=float)
        occurs = (shares > 0) & np.isfinite(values)
        if not occurs.any():
            return None
        return Numbers.of(values[occurs], shares[occurs] / shares[occurs].sum(), people[occurs])

    def features(self, columns: dict[Hashable, KeptColumn], within: Array) -> Iterator[tuple[Array, Array]]:
        """Of each imputation, in the rows that are marked in (imputations, rows) ``within``."""
        for d, rows in enumerate(within):
            stop_if_abandoned()
            features = np.hstack([column.features(self.values(name, d))[0] for name, column in columns.items()])
            yield features[rows], self.persons[rows]

    def differ(self, one: Array, other: Array) -> bool:
        """Whether two sets of rows differ by enough people, in every imputation."""
        return bool(((one != other) @ self.persons >= FEWEST).all())


def summarise(design: Design) -> ShareableFiller:
    """What fills the gaps of a model's new rows without its data."""
    training = _Training(design.one_by_one())
    columns = training.columns()
    if not columns:
        return ShareableFiller(columns={}, moments=[])
    outline = ShareableFiller(columns=columns, moments=[])
    used = outline.with_sources(training.roles.inputs)
    if unruled := [name for name, column in columns.items() if column.has_lost_rule and name in used]:
        warn(
            f"fill=True cannot keep the rule of {listing(unruled)}: it is a function, or reads a column that has "
            "changed or gone. Gaps there will be drawn without it. To keep a rule, write it as text, such as "
            "'weight / height**2', and leave its columns as they are.",
            DataWarning,
        )
    owner = outline.owner
    require_memory(6.0 * len(owner) ** 2, "fill=True", "Impute and fit with fewer columns.")
    # A question that is asked of some is regressed among those.
    # The difference of two sets that are nearly the same would give a few people away, so those count as one.
    everybody = np.ones((len(training.frames), len(training.rows)), bool)
    sets = [everybody]
    for name, column in columns.items():
        if not column.is_skipped or column.is_derived:
            continue
        asked = np.array([training.applies(name, d) for d in range(len(everybody))])
        if training.differ(asked, ~everybody):
            number = next((k for k, rows in enumerate(sets) if not training.differ(asked, rows)), len(sets))
            if number == len(sets):
                sets.append(asked)
            columns[name] = replace(column, moments=number)
    with threads(1):
        moments = [Moments.of(training.features(columns, rows), owner) for rows in sets]
    traits = [name for name in training.rules.shared or () if name in columns]
    return ShareableFiller(columns=columns, moments=moments, person=training.person, traits=traits)
