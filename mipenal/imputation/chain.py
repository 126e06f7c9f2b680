"""One chain of imputations: arrays in, arrays out."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._kernels.sampler import Sampler
from .._parallel import stop_if_abandoned
from .._typing import Array
from .methods.method import Method
from .methods.noise import Noise
from .plain_step import PlainStep
from .plan import Plan
from .rules.analysis_model import Analysis
from .rules.chain_state import Setting, State
from .rules.compatible import OutcomeModel
from .rules.ruled_step import RuledStep
from .rules.shifts import at_shifted_odds, first_of_cells, shifted, shifts_of
from .schedule import LinearSteps, Schedule, Step, in_batches

PILOT_FROM = 1e8  # rows times squared parameters of a category's model
CENSORED_ROUNDS = 3  # filled values and their model approach each other slowly


@dataclass(frozen=True)
class Chain:
    """Where a chain ended, and how it got there. The mappings are by variable, with an entry per gap."""

    values: dict[int, Array]
    donors: dict[int, Array]  # for matched variables, the rows that the values came from
    trace: Array  # (mean and variance of the filled values, sweeps, variables); NaN for complete variables
    unconverged: list[int]
    unshifted: dict[int, Array] = field(default_factory=dict)  # what the last sweep drew, where a shift changed that

    def moved(self, values: dict[int, Array]) -> "Chain":
        """With these values in place of those of the last sweep."""
        donors = {v: rows for v, rows in self.donors.items() if v not in values}
        return replace(self, values=self.values | values, donors=donors, unshifted={v: self.values[v] for v in values})


@dataclass(frozen=True)
class Diagnostics:
    """What a chain tells of its numbers, on the standardised scale. It is judged once, and not kept."""

    distances: Array  # for each gap, how far its last prediction lay beyond its donor's
    sigmas: Array  # (sweeps, variables) residual deviations


def random_fill(plan: Plan, rng: np.random.Generator) -> Chain:
    """Observed values in every gap, at random."""
    values = {v: rng.choice(plan.values[~plan.gaps[v], v], plan.missing[v]) for v in plan.incomplete}
    return Chain(values, {}, np.empty(0), [])


class Program:
    """A table's schedule in the form in which its chains run it."""

    def __init__(self, schedule: Schedule, sweeps: int, setting: Setting | None = None) -> None:
        """``setting`` is for a table with rules."""
        has_formula = setting is not None and setting.ruled.rules.analysis is not None
        self.analysis = Analysis(setting, schedule.equations) if setting is not None and has_formula else None
        if self.analysis is not None:
            schedule, setting = self.analysis.arranged(schedule)
        plan = self.plan = schedule.plan
        self.setting = setting
        self.sweeps = sweeps
        self.start = in_batches(plan, schedule.start)
        self.sweep = in_batches(plan, schedule.sweep)
        batches = [batch for batch in self.start + self.sweep if isinstance(batch, LinearSteps)]
        sizes = np.concatenate([np.ones(1), *(np.diff(batch.column_starts) for batch in batches)])
        self.widest = int(sizes.max())
        # Keeping the whole Gram matrix pays only if the regressions use a good part of it.
        self.keeps_gram = bool(batches) and np.sum(sizes**2) * sweeps > plan.z.shape[1] ** 2

        self.numbers = np.array([v for v in plan.incomplete if plan.is_linear(v)], np.intp)
        self.categories = [v for v in plan.incomplete if not plan.is_linear(v)]
        position, rows = np.nonzero(plan.gaps[self.numbers])
        self.cell_variables = self.numbers[position]  # of the numbers' gaps, variable after variable
        self.cell_rows = rows
        self.cells_in_z = rows * plan.z.shape[1] + plan.starts[self.cell_variables]
        self.cell_counts = plan.missing[self.numbers]
        self.first_cells = np.cumsum(self.cell_counts) - self.cell_counts
        self.pilot_models: dict[int, Method] = {}
        self._run_pilot(schedule.sweep)

    def _run_pilot(self, steps: list[Step]) -> None:
        """The first fit of a large category costs dozens of later ones, so all chains start from that of one."""
        plan = self.plan
        plain = [
            step for step in steps if step.variable in self.categories and step.variable not in plan.constraints.ruled
        ]
        sizes = [(len(plan.levels[step.variable]) - 1) * len(step.equation.columns) for step in plain]
        if len(plan.z) * max(sizes, default=0) ** 2 > PILOT_FROM:
            run = _Run(self, np.random.default_rng(0))
            run.begin()
            run.sweep()
            self.pilot_models = {number: step.model for number, step in run.plain_steps.items()}


class _Run:
    """The changing state of one chain."""

    def __init__(self, program: Program, rng: np.random.Generator) -> None:
        plan = self.plan = program.plan
        self.program = program
        self.rng = rng
        self.z = plan.z.copy()
        self.gram = self.z.T @ self.z if program.keeps_gram else None
        self.sampler = Sampler(self.z, self.gram, program.widest)
        self.source = np.empty(plan.gaps.shape, np.intp)
        self.source[program.numbers] = np.arange(len(self.z))
        self.distance = np.zeros(plan.gaps.shape, np.float32)
        self.sigma = np.zeros(len(plan.methods))
        self.noise = Noise(rng)
        self.plain_steps: dict[int, PlainStep] = {}  # by the number of their batch
        self.first_models: dict[int, Method] = {}  # by variable
        self.unconverged: set[int] = set()
        self.state = None if program.setting is None else State(program.setting, self.z, self.gram)
        self.values = {  # of the variables that the kernel does not draw
            v: self.state.drawn[v] if self.state and v in plan.constraints.ruled else plan.values[:, v].copy()
            for v in plan.incomplete
            if not plan.is_batched(v)
        }
        self.ruled_steps: dict[int, RuledStep] = {}
        self.outcome_model: OutcomeModel | None = None

    def begin(self) -> None:
        self._take(self.program.start, 0)
        if self.program.analysis is not None and self.state is not None:
            self.outcome_model = OutcomeModel(self.program.analysis, self.state)

    def sweep(self) -> None:
        if self.outcome_model is not None:
            self.outcome_model.refresh(self.rng)
        self._take(self.program.sweep, len(self.program.start))

    def _take(self, batches: list[LinearSteps | Step], first_number: int) -> None:
        for number, batch in enumerate(batches, first_number):
            stop_if_abandoned()
            if isinstance(batch, LinearSteps):
                self._fill_numbers(batch)
            elif batch.variable in self.plan.constraints.ruled:
                self._fill_ruled(batch, number)
            else:
                self._fill_plain(batch, number)

    def _fill_ruled(self, step: Step, number: int) -> None:
        state = self.state
        assert state is not None
        v = step.variable
        if number not in self.ruled_steps:
            self.ruled_steps[number] = RuledStep(step, state, outcome_model=self.outcome_model)
        ruled = self.ruled_steps[number]
        clusters = ruled.predictors.clusters
        for _ in range(CENSORED_ROUNDS if v in self.plan.constraints.censored else 1):
            ruled.refresh(state, self.rng)
            ruled.fill(state, step.rows, None if clusters is None else clusters[step.rows], self.noise)
            if ruled.judge is not None:
                ruled.judge.follow(v, step.rows, self.rng)
        self._record(step, ruled.model)

    def _record(self, step: Step, model: Method) -> None:
        v = step.variable
        self.sigma[v] = model.sigma
        if len(model.distances) == len(step.rows):
            self.distance[v, step.rows] = model.distances
        if not model.converged:
            self.unconverged.add(v)

    def _fill_numbers(self, steps: LinearSteps) -> None:
        rng = self.rng
        noise = rng.random(len(steps.rows))
        noise[steps.normal_cells] = rng.standard_normal(len(steps.normal_cells))
        normal = rng.standard_normal(len(steps.columns))
        chi_square = rng.chisquare(steps.df)
        uniform = rng.random(len(steps.df))
        if self.sampler.run(steps, normal, chi_square, uniform, noise, self.source, self.distance, self.sigma) >= 0:
            raise ValueError("An imputation model is numerically singular. Check the data for extreme values.")

    def _plain_step(self, step: Step, number: int) -> PlainStep:
        if number not in self.plain_steps:
            made = self.plain_steps[number] = PlainStep(self.plan, step)
            earlier = self.program.pilot_models.get(number, self.first_models.setdefault(step.variable, made.model))
            if earlier is not made.model:
                made.model.start_from(earlier)
        return self.plain_steps[number]

    def _fill_plain(self, step: Step, number: int) -> None:
        v = step.variable
        block = self.plan.block(v)
        plain = self._plain_step(step, number)
        plain.refresh(self.z, self.values[v], self.rng)
        self.values[v][step.rows] = plain.fill(self.z, step.rows, self.noise)
        if self.gram is not None:
            self.gram[block] = self.z[:, block].T @ self.z
            self.gram[:, block] = self.gram[block].T
        self._record(step, plain.model)

    def moments(self) -> Array:
        """The mean and the variance of each variable's filled values, in its own units."""
        plan, program = self.plan, self.program
        moments = np.full((2, len(plan.methods)), np.nan)
        if len(numbers := program.numbers):
            filled = self.z.take(program.cells_in_z)
            mean = np.add.reduceat(filled, program.first_cells) / program.cell_counts
            square = np.add.reduceat(filled**2, program.first_cells) / program.cell_counts
            sd = np.where(plan.categorical[numbers], 1, plan.sd[numbers])  # an indicator is centred, but not scaled
            with np.errstate(over="ignore"):
                moments[0, numbers] = plan.centre[numbers] + sd * mean
                moments[1, numbers] = sd**2 * np.maximum(square - mean**2, 0)
        for v in program.categories:
            filled = self.values[v][plan.gaps[v]]
            moments[:, v] = filled.mean(), filled.var()
        return moments

    def result(self, trace: Array) -> Chain:
        plan = self.plan
        values = {v: column[plan.gaps[v]] for v, column in self.values.items()}
        donors = {}
        for v in filter(plan.is_batched, plan.incomplete):
            if plan.method(v).kernel == "matched":
                donors[v] = self.source[v, plan.gaps[v]]
                values[v] = plan.values[donors[v], v]
            else:
                values[v] = plan.centre[v] + plan.sd[v] * self.z[plan.gaps[v], plan.starts[v]]
        chain = Chain(values, donors, trace, sorted(self.unconverged))
        if self.state is None or not shifts_of(self.state.setting):
            return chain
        return chain.moved(shifted(self.state, values, self._redrawn))

    def _redrawn(self, v: int, shift: float) -> Array:
        """The gaps of a variable with levels at shifted odds, by the models of the last sweep."""
        state = self.state
        assert state is not None
        chances = np.empty((len(self.z), len(self.plan.levels[v]) - 1))
        for number, step in enumerate(self.program.sweep, len(self.program.start)):
            if not isinstance(step, Step) or step.variable != v:
                continue
            if (ruled := self.ruled_steps.get(number)) is None:
                chances[step.rows] = self.plain_steps[number].chances(self.z, step.rows, self.noise)
            else:
                clusters = None if ruled.predictors.clusters is None else ruled.predictors.clusters[step.rows]
                chances[step.rows] = ruled.chances(state, step.rows, clusters, self.noise)
        rows = np.flatnonzero(self.plan.gaps[v])
        uniform = self.noise.uniform(len(rows))[first_of_cells(state.setting, v, rows)]
        return at_shifted_odds(self.plan.levels[v], self.values[v][rows], chances[rows], shift, uniform)


def run_chain(program: Program, rng: np.random.Generator) -> tuple[Chain, Diagnostics]:
    run = _Run(program, rng)
    run.begin()
    trace = np.empty((2, program.sweeps, len(program.plan.methods)))
    sigmas = np.empty(trace.shape[1:])
    for sweep in range(program.sweeps):
        run.sweep()
        trace[:, sweep] = run.moments()
        sigmas[sweep] = run.sigma
    return run.result(trace), Diagnostics(run.distance[program.cell_variables, program.cell_rows], sigmas)
