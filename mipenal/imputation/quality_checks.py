"""What may make a table's imputations wrong, in words that name the columns and the way out."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._checks import listing
from .._typing import Array
from ..exceptions import ConvergenceWarning, DataWarning, warn
from ..report.note import Note
from .chain import Chain, Diagnostics, Program
from .convergence import r_hat, unsettled
from .encoded_table import Table
from .equations import most_shrinkage
from .methods.linear import Normal
from .relations import FEW_VALUES, SkipPattern, exact_relations, skip_patterns
from .rules.grouping import is_recorded_once
from .survival_predictors import EVENT

FAR = 0.25  # a donor is far if its prediction differs by this many standard deviations of the column
FEW_DONORS = 20  # observed rows, which are too few to stand for a larger number of gaps
MATERIAL = 0.05  # the share of an association that shrinkage may cost without a warning
_IN_A_PAPER = {
    "convergence": "The imputation of {} did not converge.",
    "width": "Weak predictors were shrunk or left out in the imputation of {}.",
    "skip": "Some groups had next to no observed values of {}, and their gaps were filled from the other groups.",
    "donors": "There were few suitable donors for the imputation of {}.",
    "shift": "Limits on {} kept the imputed values from moving by the whole shift.",
    "trait": "No cluster had more than one observed value of {}, and its other rows were imputed one by one.",
}


@dataclass(frozen=True)
class Concern:
    """``kind`` is "convergence", "width", "relation", "skip", "donors", "trait", "shift" or "rule"."""

    kind: str
    columns: list[Hashable]
    message: str

    @property
    def note(self) -> str:
        """The message, with a wording for a paper if its reader should know."""
        return Note(self.message, _IN_A_PAPER[self.kind], [self.columns]) if self.kind in _IN_A_PAPER else self.message

    def warn(self) -> None:
        warn(self.message, ConvergenceWarning if self.kind == "convergence" else DataWarning)

    def bears_on(self, used: set[Hashable]) -> bool:
        """Whether it may make a model of these columns wrong. Chains that have not settled affect every column."""
        return self.kind == "convergence" or (self.kind != "relation" and not used.isdisjoint(self.columns))


def _names(table: Table, variables: Iterable[int]) -> list[Hashable]:
    return [table.names[v] for v in variables]


def _first_few(parts: list[str]) -> str:
    return "; ".join(parts[:4]) + (f"; and {len(parts) - 4} more" if len(parts) > 4 else "")


def _weakened(table: Table) -> list[int]:
    """The variables whose association with a predictor that is not spared may be materially weakened."""
    plan = table.plan
    weakened = []
    for v in plan.incomplete:
        equation = table.schedule.equations.of(v)
        rows = len(plan.z) - int(plan.missing[v])
        all_free = equation.free(rows) > equation.candidates
        screened = len(equation.columns) <= equation.candidates
        shrinkage = 0 if all_free else 1 if screened else most_shrinkage(equation.candidates, rows)
        if shrinkage * plan.missing[v] / len(plan.z) > MATERIAL:
            weakened.append(v)
    return weakened


def _width(table: Table) -> Iterator[Concern]:
    plan = table.plan
    if table.recipe.keep:
        return  # the user has said what matters, which may be the outcome
    weakened = _weakened(table)
    if not plan.outcome.any() and (names := _names(table, weakened)):
        message = (
            f"There are many predictors for the observed rows of {listing(names)}, so the weaker ones were shrunk or "
            "left out of the imputation. That weakens the association with your outcome unless you name it: give "
            "outcome=, and the main predictors of your analysis in keep=."
        )
        yield Concern("width", names, message)
    elif names := _names(table, [v for v in weakened if plan.outcome[v]]):
        message = (
            f"The outcome {listing(names)} has gaps, and many predictors for its observed rows, so the weaker ones "
            "were shrunk or left out of its imputation. Name the main predictors of your analysis in keep=."
        )
        yield Concern("width", names, message)


def _relations(table: Table) -> Iterator[Concern]:
    groups = [_names(table, group) for group in exact_relations(table.schedule.equations)]
    ruled = {*table.extras, *_names(table, table.plan.constraints.computed | table.plan.constraints.unfitted.keys())}
    if groups := [names for names in groups if ruled.isdisjoint(names)]:
        message = (
            f"Some columns follow exactly from each other: {_first_few([listing(names) for names in groups])}. Their "
            "filled values keep that relation only roughly. To keep it exactly, say how one follows from the others, "
            "as in derived={'bmi': 'weight / height**2'}."
        )
        yield Concern("relation", [name for names in groups for name in names], message)


def _describe(table: Table, pattern: SkipPattern) -> str:
    levels = table.levels[pattern.gate]
    if levels is None:
        values = ", ".join(f"{value:g}" for value in pattern.values)
    else:
        values = listing(levels[int(value)] for value in pattern.values)
    gate = table.names[pattern.gate]
    if gate == EVENT and table.recipe.survival is not None and table.recipe.survival.survival is not None:
        gate = table.recipe.survival.survival.event.name
    where = f"{gate!r} {pattern.relation} {values}"
    return f"{table.names[pattern.variable]!r} where {where} ({pattern.rows:,} gaps)"


def _skips(table: Table) -> Iterator[Concern]:
    bounded = () if table.ruled is None else table.ruled.rules.bounds
    if patterns := [found for found in skip_patterns(table.plan) if table.names[found.variable] not in bounded]:
        names = _names(table, [pattern.variable for pattern in patterns])
        message = (
            f"There are next to no observed values of {_first_few([_describe(table, p) for p in patterns])}. Those "
            "gaps were filled from other groups. If the column does not apply there, say where it does with "
            f"only_if={{{names[0]!r}: condition}}, and give the value elsewhere in otherwise=."
        )
        yield Concern("skip", names, message)


def _may_be_skipped(table: Table, program: Program) -> Array:
    """The gaps of numbers that may not apply. Their predictions are far off when they do not, and go unused."""
    marked = np.zeros(len(program.cell_rows), bool)
    unfitted = {} if table.ruled is None else table.ruled.unfitted
    for v, first, count in zip(program.numbers, program.first_cells, program.cell_counts):
        if (name := table.names[v]) in unfitted:
            marked[first : first + count] = unfitted[name][program.cell_rows[first : first + count]]
    return marked


def _donors(table: Table, program: Program, distances: Array) -> Iterator[Concern]:
    """``distances`` is (chains, gaps of numbers), on the standardised scale."""
    plan = table.plan
    if not len(program.numbers):
        return
    gaps = program.cell_counts
    observed = len(plan.z) - gaps
    # The drawn coefficients shift all predictions at once; the mean over the chains keeps a little of that noise.
    limits = np.repeat(FAR + 3 / np.sqrt(observed * len(distances)), gaps)
    is_far = (np.abs(distances.mean(axis=0)) > limits) & ~_may_be_skipped(table, program)
    far = np.add.reduceat(is_far, program.first_cells, dtype=np.intp)
    # By chance a gap lies beyond the few donors at either end of the predictions.
    chance = np.minimum(6 / (observed + 1), 1)
    unlikely = special.bdtrc(np.maximum(far - 1, 0), gaps, chance) < 1e-4 / len(gaps)
    suspects = program.numbers[unlikely & (far >= 0.1 * gaps)].tolist()
    # For a flag or a short scale the model overshoots, and the nearest values are the right ones.
    lacking = [v for v in suspects if len(np.unique(plan.values[~plan.gaps[v], v])) > FEW_VALUES]
    if names := _names(table, lacking):
        message = (
            f"Many gaps of {listing(names)} are predicted beyond every observed row, so matching has no near donors "
            "and repeats a few extreme values. If a straight line holds out there, use "
            f"methods={{{names[0]!r}: {Normal.name!r}}}. If they lie beyond a limit of detection, give "
            "bounds=."
        )
        yield Concern("donors", names, message)


def _few_donors(table: Table) -> Iterator[Concern]:
    plan = table.plan
    observed = len(plan.z) - plan.missing
    scarce = (observed < FEW_DONORS) & (observed < plan.missing) & (plan.sd > 0)
    if names := _names(
        table, [v for v in plan.incomplete if scarce[v] and plan.is_linear(v) and plan.method(v).copies_values]
    ):
        message = (
            f"Fewer than {FEW_DONORS} values of {listing(names)} were observed, and matching can only repeat those. "
            "That weakens every association, and understates the uncertainty. Use "
            f"methods={{{names[0]!r}: {Normal.name!r}}}, or leave the column out."
        )
        yield Concern("donors", names, message)


def _traits(table: Table) -> Iterator[Concern]:
    """Columns that look like a person's, recorded on one of their rows, when only ``groups=`` was given."""
    ruled = table.ruled
    if ruled is None or ruled.clusters is None or ruled.rules.subject is not None:
        return
    explained = {*table.recipe.overruled, *ruled.rules.only_if}
    once = [v for v in table.plan.incomplete if is_recorded_once(table.plan.gaps[v], ruled.clusters)]
    if names := [name for name in _names(table, once) if name not in explained]:
        label = repr(ruled.rules.groups) if ruled.rules.groups in ruled.given else "their labels"
        method = table.recipe.methods[names[0]]
        message = (
            f"No cluster has more than one observed value of {listing(names)}, and its other rows were imputed one by "
            f"one. If a cluster is one person, and such a column holds for all their rows, give subject={label} to "
            f"carry it to those. Otherwise confirm with methods={{{names[0]!r}: {method!r}}} in impute."
        )
        yield Concern("trait", names, message)


def _convergence(table: Table, chains: list[Chain], sigmas: Array) -> Iterator[Concern]:
    plan = table.plan
    variables = np.array(plan.incomplete, np.intp)
    means = np.array([chain.trace[0][:, variables] for chain in chains])
    # A difference in the filled cells is harmless if it moves the whole column's mean by a tenth of its error.
    noise = 0.1 * plan.sd[variables] * np.sqrt(len(plan.z)) / plan.missing[variables]
    # While the chains still learn how closely two columns agree, only the residual deviations move.
    sigmas = sigmas[:, :, variables]
    slow = unsettled(means, noise) | unsettled(sigmas, np.full(len(variables), 0.005))
    ratios = np.fmax(r_hat(means), r_hat(sigmas))
    if names := _names(table, variables[slow]):
        largest = np.nanmax(ratios[slow])
        sign = f"R-hat is up to {largest:.2f}" if largest > 1.2 else "they still drift"
        message = (
            f"The chains of the imputation have not converged for {listing(names)}: {sign} after {means.shape[1]} "
            "sweeps. Use a larger maxiter. If that does not help, leave out columns that repeat others or that are "
            "seldom observed together with them."
        )
        yield Concern("convergence", names, message)
    if names := _names(table, sorted({v for chain in chains for v in chain.unconverged})):
        message = (
            f"The imputation model of {listing(names)} did not converge in some sweeps. Merge rare levels, or give "
            "it fewer predictors."
        )
        yield Concern("convergence", names, message)


def find_concerns(table: Table, program: Program, chains: list[Chain], diagnostics: list[Diagnostics]) -> list[Concern]:
    return [
        *_width(table),
        *_relations(table),
        *_skips(table),
        *_traits(table),
        *_donors(table, program, np.array([run.distances for run in diagnostics])),
        *_few_donors(table),
        *_convergence(table, chains, np.array([run.sigmas for run in diagnostics])),
    ]
