"""The model of ``impute(formula=)`` as all chains share it: its coding, and what the other columns are to it."""

import copy
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...design.model_rows import model_columns
from ...exceptions import quiet
from ...families.response import Response
from ...families.survival import SurvivalResponse
from ...formula.coding import Coding
from ...formula.rowwise import RowwiseCheck
from ...formula.variables import Evaluator
from ...formula.writer import CodedTerm
from ...sample.subjects import first_rows
from ...solvers.stack import term_columns
from ..equations import Equations
from ..schedule import Schedule, Step
from ..survival_predictors import CURVES, HAZARD
from .chain_state import Setting, State
from .computed_outcome import WHERE, ComputedOutcome, frame_of
from .constraints import analysis_columns
from .later_columns import can_follow, find_later, normal_scores
from .outcome_columns import predicts_as_levels
from .ruled_frame import indicator_name
from .working_likelihood import working_family


def standardised(x: Array) -> Array:
    return (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)


def _is_plain(term: CodedTerm) -> bool:
    return len(term.variables) == 1 and term.variables[0].code is None


class Effect:
    """The part of the analysis model that changes with one variable."""

    def __init__(self, analysis: "Analysis", v: int) -> None:
        setting = analysis.setting
        coding = analysis.coding
        name = setting.names[v]
        changed = {name, *setting.followers.get(v, ())}
        self.terms = np.array(
            [t for t in analysis.terms.tolist() if changed.intersection(coding.columns_of([t]))], np.intp
        )
        self.columns = term_columns(coding.starts, self.terms) - coding.starts[analysis.terms[0]]
        self.moves_offset = analysis.spec.offset_column in changed
        self.moves_outcome = not changed.isdisjoint(analysis.computed.columns)
        self.names = coding.columns_of(self.terms) + [analysis.spec.offset_column] * self.moves_offset
        is_one_term = len(self.terms) == 1 and not self.moves_offset and changed == {name}
        # A number that is a term by itself needs no frame.
        self.is_direct = is_one_term and name not in setting.ruled.rules.only_if and coding.is_direct(self.terms[0])


class Analysis:
    """The coding of the formula, learned with observed values in the gaps.

    Attributes
    ----------
    family : Family
        The likelihood that has the stated mean, and suits the outcome's values.
    effects : dict
        By variable that is drawn and weighed, its `Effect`.
    auxiliary : Array
        The columns of z that stand beside the formula in the outcome's model, each in a straight line.
    later : list of int
        The variables that are modelled after the outcome.
    at_exit : dict
        By variable that has one value for each person with start/stop rows, a mark on the person's last row.
    trials : Array or None
        Each row's, if the outcome counts successes. The response is then their share.
    has_few_levels : bool
        Whether the outcome predicts the ``later`` by its levels, and not as a number.
    weighs_outcome : bool
        False if the outcome is a step function of a drawn predictor, as in ``I(post < pre)``. What it is made from
        then stands in its place, among the ``later``.
    """

    def __init__(self, setting: Setting, equations: Equations) -> None:
        plan = setting.plan
        rules = setting.ruled.rules
        assert rules.analysis is not None
        self.setting = setting
        self.predictors = analysis_columns(rules)
        roles = rules.analysis.roles
        self.outcome = [*roles.outcome, *roles.strata, *roles.trials]
        view = State(setting, plan.z).view()
        frame = frame_of(view, [*self.outcome, *self.predictors])
        self._require_values(frame, roles.strata)
        with quiet():  # the analysis itself warns of levels that nobody has
            self.spec = rules.analysis.with_strata_of({WHERE: frame}).with_outcome_of({WHERE: frame})
        self.trials = self.spec.successes({WHERE: frame})[1] if self.spec.has_trials else None
        self.response = self.spec.varying_response({WHERE: frame}) if self.trials is None else self._shares(frame)
        is_rate = self.spec.offset is not None or setting.first_periods is not None
        self.family = working_family(self.spec.family, self.response.values[0], is_rate)
        self.has_few_levels = predicts_as_levels(self.family.outcome, len(np.unique(self.response.values)))
        with quiet():
            self.coding = Coding(self.spec.formula, {WHERE: frame})
        self.terms = np.arange(self.spec.formula.intercept is not None, len(self.coding.terms))
        self.ranges = {name: (column.min(), column.max()) for name, column in frame.items() if column.dtype == float}
        design = self.columns(frame, self.terms)
        self.centre = design.mean(axis=0)
        self.scale = np.where(np.ptp(design, axis=0) > 0, design.std(axis=0), np.inf)

        size = self.spec.family.sample_size(self.response, np.ones(len(frame)))
        if design.shape[1] + 1 >= size / 2:
            raise ValueError(
                f"The formula has {design.shape[1]:,} columns for {size:,} {self.spec.family.counted}, too many to "
                "impute with. Give a smaller formula, or only its outcome in outcome=."
            )
        self.computed = ComputedOutcome(setting, self.spec, view)
        self.effects = {v: Effect(self, v) for v in plan.incomplete if v in plan.constraints.compatible}
        self._require_rowwise(frame)
        self.moves_outcome = any(effect.moves_outcome for effect in self.effects.values())
        if self.moves_outcome and self.trials is not None:
            raise ValueError(
                f"With trials=, the successes, {self.spec.formula.outcome.name}, must not follow by a rule from a "
                "predictor that has gaps. Drop that rule."
            )
        self.outcome_has_gaps = bool(plan.missing[plan.outcome].any())
        self.weighs_outcome = self.computed.pivot is not None or not self.moves_outcome
        plain_terms = list(map(_is_plain, self.coding.terms))
        self.is_curved = np.repeat(np.logical_not(plain_terms)[self.terms], np.diff(self.coding.starts)[self.terms])

        auxiliary = self._auxiliary(equations, size)
        self.settled = self._settled()
        self.at_exit = self._at_exit()
        self.mean_offset = self.spec.offsets({WHERE: frame}).mean()
        self.later = self._later(auxiliary, (design - self.centre) / self.scale)
        self.auxiliary = auxiliary[~np.isin(plan.variables_of(auxiliary), self.later)]

    @property
    def allows_tails(self) -> bool:
        """Whether a predictor may be drawn beyond its observed range. There a risk with the log link could reach 1."""
        family = self.spec.family
        return not (family.has_edge and family.outcome.has_two_levels)

    def _require_values(self, frame: pd.DataFrame, strata: tuple[Hashable, ...]) -> None:
        if gaps := [name for name, column in frame.items() if column.hasnans]:
            raise ValueError(
                f"The formula needs {listing(gaps)} in every row, but some gaps would stay. Give otherwise= for a "
                "skipped column, and a method for the others."
            )
        if gaps := [
            name for name in strata if name in self.setting.ruled.given and self.setting.ruled.given[name].hasnans
        ]:
            raise ValueError(
                f"The strata, {listing(gaps)}, have gaps. To impute them, make them a term of the formula."
            )

    def _require_rowwise(self, frame: pd.DataFrame) -> None:
        """What changes with a drawn value is computed on the proposals, which are not the table's rows."""
        computed: list[Evaluator | None] = []
        for effect in self.effects.values():
            variables = (variable for t in effect.terms for variable in self.coding.terms[t].variables)
            computed += [self.coding.encoders[variable].evaluate for variable in variables if variable.code is not None]
            if effect.moves_outcome and self.spec.outcome_coding is not None:
                computed.append(self.spec.outcome_coding.evaluate)
        for evaluate in filter(None, dict.fromkeys(computed)):
            if evaluate.variable.code is not None and not RowwiseCheck(evaluate, [frame], self.spec.formula).is_rowwise:
                raise ValueError(
                    f"Cannot impute with {evaluate.variable.name}: a row's value depends on the other rows, as through "
                    "a mean or a quantile, so one drawn value cannot be judged by it. Use center(x) or standardize(x), "
                    "or fixed numbers and cut points, as in pd.cut(x, [0, 50, 65, np.inf])."
                )

    def _auxiliary(self, equations: Equations, size: int) -> Array:
        """The columns of z beside the formula. Of many, only those that clearly predict the outcome."""
        setting = self.setting
        plan = setting.plan
        rules = setting.ruled.rules
        used = {*self.predictors, *self.outcome, *rules.ancestors(self.predictors)}
        used.update(rules.descendants(used))
        used.update(indicator_name(gate) for gate in rules.only_if.values() if used.intersection(gate.columns))
        is_other = np.array([name not in used for name in setting.names]) & ~plan.outcome
        equation = equations.of(int(np.argmax(plan.outcome)))
        columns = equation.columns[1 : equation.free(size)]
        return columns[is_other[plan.variables_of(columns)]]

    def _later(self, auxiliary: Array, x: Array) -> list[int]:
        setting = self.setting
        plan = setting.plan
        behind = [v for v in self.computed.behind if can_follow(plan, v)]
        # Given more columns, a normal model of straight lines is still one, so there the others change nothing.
        if not len(auxiliary) or (self.family.has_quadratic_loss and self.weighs_outcome and not self.is_curved.any()):
            return behind
        known = np.count_nonzero(plan.gaps[[*self.effects, *np.flatnonzero(plan.outcome)]], axis=0) == 0
        candidates = np.unique(plan.variables_of(auxiliary)).tolist()
        # A column that a cluster's rows share would count once for each of them, unless one row stands for all.
        rows: dict[int, Array] = {v: known for v in candidates if setting.names[v] not in setting.ruled.shared}
        rows |= {v: known & self.at_exit[v] for v in candidates if v in self.at_exit}
        x = np.column_stack([x, plan.z[:, self.settled]])
        moves = np.zeros(x.shape[1], bool)
        for effect in self.effects.values():
            moves[effect.columns] = True
        y = self.response.values[0]
        outcome = [self.shapes_of(y)] if self.has_few_levels else [standardised(y), normal_scores(y)]
        outcome.append(self.follow_up(self.response))
        outcome += [plan.z[:, plan.block(v)] for v in behind]
        return behind + find_later(plan, rows, np.column_stack(outcome), x, moves)

    def _at_exit(self) -> dict[int, Array]:
        setting = self.setting
        people = setting.ruled.clusters
        if people is None or setting.first_periods is None or not isinstance(self.response, SurvivalResponse):
            return {}
        is_last = np.zeros(len(people), bool)
        is_last[first_rows(people, ~is_last, -self.response.stop[0])] = True
        return {v: is_last for v, name in enumerate(setting.names) if name in setting.ruled.shared}

    def _settled(self) -> Array:
        """The columns of z that the formula reads, that have no gaps, and that are no terms by themselves."""
        setting = self.setting
        rules = setting.ruled.rules
        plain = {t.variables[0].columns[0] for t in self.coding.terms if _is_plain(t)}
        read = {*self.predictors, *rules.ancestors(self.predictors), *self.spec.roles.strata} - plain
        is_settled = np.array([name in read for name in setting.names]) & (setting.plan.missing == 0)
        return 1 + np.flatnonzero(is_settled[setting.plan.owner])

    def _shares(self, frame: pd.DataFrame) -> Response:
        successes, trials = self.spec.successes({WHERE: frame})
        if not 0 < successes.sum() < trials.sum():
            name = self.spec.formula.outcome.name
            raise ValueError(f"The successes, {name}, are none or all of the trials, so there is nothing to model.")
        return Response(successes / np.maximum(trials, 1))

    def response_of(self, frame: pd.DataFrame) -> Response:
        """The outcome of the table as it stands. One that is computed may have come to a level that it had not had."""
        if self.trials is not None:
            return self._shares(frame)
        is_recoded = self.family.outcome.has_levels and self.computed.pivot is None
        with quiet():
            return (replace(self.spec, outcome_coding=None) if is_recoded else self.spec).response({WHERE: frame})

    def shapes_of(self, y: Array) -> Array:
        """The outcome as a predictor: indicators of its levels, or else its value and perhaps its normal score."""
        values = np.unique(y)
        if self.has_few_levels:
            indicators = 1.0 * (y[:, None] == values[1:])
            return indicators - indicators.mean(axis=0)
        return np.column_stack([standardised(y), normal_scores(y)])[:, : 1 if len(values) == 2 else 2]

    def follow_up(self, response: Response) -> Array:
        """The standardised times and hazards of a survival outcome; no columns for another."""
        plan = self.setting.plan
        if not isinstance(response, SurvivalResponse):
            return np.empty((len(plan.z), 0))
        hazards = [plan.z[:, plan.block(self.setting.number[name])] for name in (HAZARD, *CURVES)]
        times = [times for times in (response.start[0], response.stop[0]) if np.isfinite(times).all()]
        return standardised(np.column_stack([*hazards, *(part for part in times if np.ptp(part) > 0)]))

    def columns(self, frame: pd.DataFrame, terms: Array) -> Array:
        try:
            return model_columns(self.coding, frame, WHERE, terms)
        except ValueError:  # a drawn number beyond a spline's knots, or a logarithm's domain
            clipped = {name: frame[name].clip(*self.ranges[name]) for name in frame if name in self.ranges}
            return model_columns(self.coding, pd.DataFrame({**frame, **clipped}), WHERE, terms)

    def arranged(self, schedule: Schedule) -> tuple[Schedule, Setting]:
        """The table's schedule and setting, as the chains of this model take them. New rows have no use for that."""
        setting = self.setting
        plan = copy.copy(schedule.plan)
        if self.later:
            later = frozenset(self.later)
            ruled = plan.constraints.ruled | later.intersection(plan.incomplete if self.is_curved.any() else ())
            plan.constraints = replace(plan.constraints, later=later, ruled=ruled)
            schedule = Schedule(plan, schedule.equations, plan.gaps, schedule.blocks)
            setting = replace(setting, plan=plan)
        # Predictors are weighed by the table as it stood when the model was drawn, so nothing else may move before.
        names = [setting.names[v] for v in self.effects]
        first = {*names, *setting.ruled.rules.ancestors(names, with_limits=True)}

        def waits(step: Step) -> bool:
            return setting.names[step.variable] not in first

        schedule = copy.copy(schedule)
        schedule.sweep = sorted(schedule.sweep, key=waits)
        return schedule, setting
