"""The inside of an `Imputer`: a table, the recipe for it, and where its chains ended."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, streams
from .._parallel import run_jobs, threads
from .._typing import Array, Seed
from ..data.history import History
from ..design.specification import Specification
from ..exceptions import quiet
from ..formula.parser import Formula
from ..storage import Transient
from .account import Account, account_of
from .chain import Chain, Program, run_chain
from .encoded_table import Table
from .equations import most_shrinkage
from .kept_models import ChainsModels, KeptModels, Store, trim
from .methods.noise import Noise, Quantiles, SharedNoise
from .new_rows import NewRowFiller, NoiseSource
from .quality_checks import Concern, find_concerns
from .recipe import Recipe
from .rules.grouping import carried, codes_of
from .rules.new_row_rules import known_units, ruled_rows
from .rules.rule_set import Rules
from .rules.rule_text import contradictions, describe_rules, held_shifts
from .rules.ruled_frame import RuledFrame
from .survival_predictors import is_same_outcome

MAX_CACHED = 2_000_000  # cells of an encoded table that is held on to, although few results will ask for it
MAX_TOGETHER = 200_000  # cells of the new rows that several chains fill at once
MAX_KEPT = 30_000_000  # numbers, in the models for new rows of all chains


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainedEquations(Transient):
    """All that one imputation knows. The encoded `table` and the models for new rows are made when they are needed.

    Attributes
    ----------
    frame, recipe, extras
        What makes the `table`. The recipe has every default settled.
    names : list
        The column of each variable, by whose numbers the chains go.
    methods, predictors : dict
        By column that was drawn, the name of its method and the columns that predicted it.
    left_out : tuple
        The complete columns of numbers that were taken for identifiers.
    rule_texts : list
        Pairs of a column and one of its rules, in words.
    knows_clusters : bool
        Whether a new row may use what the chains drew for a cluster with its label.
    answers : dict or None
        What the rules made of the frame, if a file held that because one of them is a function.
    """

    _transient = ("table", "_stores")

    frame: pd.DataFrame
    recipe: Recipe
    extras: dict[str, Array]
    names: list[Hashable]
    chains: list[Chain]
    maxiter: int
    methods: dict[Hashable, str]
    predictors: dict[Hashable, list[Hashable]]
    left_out: tuple[Hashable, ...]
    concerns: list[Concern]
    rule_texts: list[tuple[Hashable, str]]
    knows_clusters: bool = True
    answers: dict[str, Any] | None = None

    @classmethod
    def run(
        cls, table: Table, m: int, maxiter: int, rng: Seed, n_jobs: int | None = 1, progress: bool | None = False
    ) -> tuple["ChainedEquations", Sequence[pd.DataFrame]]:
        """Run m chains. Returns them, and the imputations."""
        plan = table.plan
        with threads(1):
            program = Program(table.schedule, maxiter, table.setting)
        # Threads do not pay for a few small regressions.
        small = plan.z.size * (1 if program.categories else len(program.numbers)) < 50_000
        is_brief = small and m * maxiter * len(plan.incomplete) < 1000
        in_python = bool(plan.constraints.ruled) and plan.z.size < 200_000
        if n_jobs is None and (is_brief or in_python):
            n_jobs = 1
        runs = run_jobs(run_chain, program, streams(rng, m), n_jobs, progress, "Imputations")
        chains = [chain for chain, _ in runs]
        with threads(1):
            concerns = find_concerns(table, program, chains, [diagnostics for _, diagnostics in runs])
        frames = table.completed(chains)
        names = table.names
        used = {v: np.unique(plan.variables_of(table.schedule.equations.of(v).columns[1:])) for v in plan.incomplete}
        equations = cls(
            frame=table.given,
            recipe=table.recipe,
            extras=table.extras | table.labels,
            names=names,
            chains=chains,
            maxiter=maxiter,
            methods={names[v]: plan.methods[v] for v in used},
            predictors={names[v]: [names[u] for u in variables.tolist()] for v, variables in used.items()},
            left_out=table.left_out,
            concerns=[*concerns, *contradictions(table, frames), *held_shifts(table, chains)],
            rule_texts=describe_rules(table),
        )
        return equations.with_table(table if plan.z.size <= MAX_CACHED else None), frames

    def with_table(self, table: Table | None) -> "ChainedEquations":
        if table is not None:
            vars(self)["table"] = table
        return self

    @cached_property
    def table(self) -> Table:
        with quiet(), threads(1):
            return Table(self.frame, self.recipe, self.extras, self.answers)

    @cached_property
    def _stores(self) -> list[Store]:
        return [{} for _ in self.chains]

    @property
    def m(self) -> int:
        return len(self.chains)

    @property
    def rules(self) -> Rules:
        return self.recipe.rules or Rules()

    def changed(self, **fields: Any) -> "ChainedEquations":
        """With other values of fields that leave the table as it is."""
        return replace(self, **fields).with_table(vars(self).get("table"))

    def table_of(self, rows: Array, outcome: Iterable[Hashable]) -> Table:
        """Some of the rows, to be imputed in the same way for an analysis of ``outcome``."""
        recipe = replace(self.recipe, outcome=(*self.recipe.outcome, *filter(self.names.__contains__, outcome)))
        frame = self.as_known(self.frame)  # a trait may have been recorded on a row that is not taken
        if frame is not self.frame:
            for name in self.rules.only_if.keys() & set(frame.columns):  # its rule decides which rows get it
                frame[name] = self.frame[name].array
        return Table(frame.take(rows), recipe, {name: values[rows] for name, values in self.extras.items()})

    # What a model asks of its imputation

    def give_warnings(self) -> None:
        for concern in self.concerns:
            concern.warn()

    def notes_on(self, columns: Iterable[Hashable]) -> list[str]:
        """The notes that bear on a model of these columns."""
        used = set(columns)
        return [concern.note for concern in self.concerns if concern.bears_on(used)]

    def knows_survival(self, formula: Formula) -> bool:
        """Whether it imputed for the survival outcome of this formula."""
        return self.recipe.survival is not None and is_same_outcome(self.extras, formula, self.table.frame)

    def knows_any(self, names: Iterable[Hashable]) -> bool:
        """Whether one of these columns took part."""
        return not set(self.names).isdisjoint(names)

    def account(self, spec: Specification, history: History) -> Account:
        """What a paper must say of these imputations, for this analysis of data with this history."""
        is_other = self.recipe.survival is not None and not self.knows_survival(spec.formula)
        account = account_of(self.table, self.predictors, self.maxiter, spec, history, is_other)
        return replace(account, shifts_came_last=bool(self.chains[0].unshifted))

    def leaks(self, outcome: Iterable[Hashable]) -> dict[Hashable, float]:
        """How much of a degree of freedom each column hides from a cross-validation of ``outcome``.

        A share f of a column is filled by its slope on the outcome in the other rows. Those cells repeat the slope's
        noise in every fold, which is worth 2 f / (1 - f). It adds up where predictors are many, and the outcome is
        spared from their shrinkage.
        """
        if {*self.recipe.outcome, *self.recipe.keep}.isdisjoint(outcome):
            return {}
        plan = self.table.plan
        leaks = {}
        for v in plan.incomplete:
            observed = len(plan.z) - int(plan.missing[v])
            shrinkage = most_shrinkage(int(np.count_nonzero(plan.allowed(v)[plan.owner])), observed)
            leaks[self.names[v]] = shrinkage * 2 * plan.missing[v] / observed
        return leaks

    # New rows

    def rule_columns(self, names: Iterable[Hashable], outcome: Collection[Hashable] = ()) -> list[Hashable]:
        """What the rules read to fill these columns, but for what gives the ``outcome`` away."""
        rules = self.rules
        # With age = exit - years, the other source tells the outcome too.
        telling = {*outcome, *rules.derivations.descendants(outcome)}
        safe = replace(rules, derived={name: rule for name, rule in rules.derived.items() if name not in telling})
        return [name for name in safe.ancestors(names, with_limits=True) if name not in telling]

    def person_label(self, subject: Collection[Hashable]) -> Hashable | None:
        """The column that tells people apart, if it knows one. ``subject`` holds that of a model, if that has one."""
        rules = self.rules
        if rules.subject is not None or rules.groups is None:
            return rules.subject
        setting = self.table.setting
        has_periods = setting is not None and setting.first_periods is not None
        return rules.groups if has_periods or rules.groups in subject else None

    def with_traits(self, frame: pd.DataFrame, subjects: pd.Series) -> pd.DataFrame:
        """New rows in which each subject's traits are carried to its other rows."""
        frame = frame.copy(deep=False)
        for name in self.rules.shared or ():
            if name in frame and frame[name].hasnans:
                frame[name] = carried(frame[name], codes_of(subjects))
        return frame

    def as_known(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table with what its stated subjects' other rows say of their traits."""
        subject = self.rules.subject
        return frame if subject is None or subject not in frame else self.with_traits(frame, frame[subject])

    def _filler(
        self, frame: pd.DataFrame, predictors: Iterable[Hashable], known: Mapping[Hashable, Array]
    ) -> tuple[NewRowFiller, RuledFrame | None]:
        """A model's ``predictors`` help even if they are part of the outcome, as a baseline may be."""
        table = self.table
        shown = set(predictors)
        shown |= self.rules.derivations.ancestors(shown)
        hidden = table.plan.outcome & [name not in shown for name in self.names]
        ruled = None if table.ruled is None else ruled_rows(table, frame)
        values, present = table.encode(frame if ruled is None else ruled.with_columns(ruled.known))
        if not present.any():
            raise ValueError(f"new_frame has none of the imputer's columns, which are {listing(self.names)}.")
        setting = None
        if ruled is not None and table.setting is not None:
            setting = replace(table.setting, ruled=ruled, values=values, are_new=True)
        with threads(1):
            return NewRowFiller(table, values, present, hidden, self.maxiter, setting, known), ruled

    def _filled(self, filler: NewRowFiller, chains: range, noise: NoiseSource) -> Chain:
        models = ChainsModels([KeptModels(self.table, self.chains[k], k, self._stores[k]) for k in chains])
        with threads(1):
            filled = filler.fill(models, noise)
        for k in chains:
            trim(self._stores[k], MAX_KEPT // self.m)
        return filled

    def _finished(self, frame: pd.DataFrame, ruled: RuledFrame | None, chain: Chain) -> pd.DataFrame:
        if ruled is None:
            return self.table.fill(frame, chain)
        filled = ruled.finished(self.table.fill(ruled.with_columns(ruled.known), chain))
        return filled.drop(columns=[name for name in ruled.given if name not in frame])

    def transform(self, frame: pd.DataFrame, rng: Seed) -> tuple[pd.DataFrame, Iterator[pd.DataFrame]]:
        """New rows with the columns that the rules add, and imputations of them, in which the rows are independent."""

        def fill(number: int, stream: np.random.Generator) -> Chain:
            return self._filled(filler, range(number, number + 1), lambda use, rows: Noise(stream))

        filler, ruled = self._filler(frame, (), known_units(self.table, frame) if self.knows_clusters else {})
        chains = list(map(fill, range(self.m), streams(rng, self.m)))
        imputations = (self._finished(frame, ruled, chain) for chain in chains)
        if ruled is None:
            return frame, imputations
        return ruled.original.drop(columns=[name for name in ruled.given if name not in frame]), imputations

    def draws(
        self, frame: pd.DataFrame, predictors: Iterable[Hashable], copies: int, seed: int
    ) -> Iterator[tuple[range, pd.DataFrame]]:
        """Some chains at a time, and from each so many ``copies`` of some new rows, end to end, with their gaps filled.

        A row's draws depend on that row and the seed alone, and are spread evenly over its distribution. So they serve
        to average a prediction, but are no imputations of the table.
        """
        quantiles = Quantiles(seed, copies * self.m)
        unlabelled = frame.drop(columns=[name for name in self.rules.labels if name in frame])
        known = known_units(self.table, frame) if self.knows_clusters else {}

        @cache
        def prepared(times: int) -> tuple[pd.DataFrame, NewRowFiller, RuledFrame | None]:
            rows = np.tile(np.arange(len(frame)), times)
            tiled = unlabelled.take(rows).reset_index(drop=True)
            return tiled, *self._filler(tiled, predictors, {name: units[rows] for name, units in known.items()})

        def source(chains: range) -> NoiseSource:
            draws = np.add.outer(chains, np.repeat(np.arange(copies), len(frame)) * self.m).ravel()
            return lambda use, rows: SharedNoise(quantiles, use, draws[rows])

        # A few rows cost little but the calls, so their chains share those. Each may hold a table and its models.
        training = self.table.plan.z
        held = training.size + 4 * len(training) * int(frame.isna().to_numpy().any(axis=0).sum())
        together = max(min(MAX_TOGETHER // (copies * len(frame) * training.shape[1]), MAX_KEPT // held), 1)
        for first in range(0, self.m, together):
            chains = range(first, min(first + together, self.m))
            tiled, filler, ruled = prepared(copies * len(chains))
            yield chains, self._finished(tiled, ruled, self._filled(filler, chains, source(chains)))
