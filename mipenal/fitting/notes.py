"""What went wrong in a model's coding, or in a selector's fit."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from .. import _checks
from .._typing import Array
from ..design.absorption import absorbed_note, is_intended
from ..design.design import Design
from ..design.knots import question_knots
from ..design.redundancy import Redundancy, find_redundancy
from ..exceptions import DataWarning, MipenalWarning, SeparationWarning, warn
from ..families.family import Status
from ..report.code_words import coded_column
from ..solvers.runaway import is_far_out
from ..solvers.stack import Stack
from ..solvers.unpenalised import fit_many, fit_merged
from .diagnostics import NotEstimableError, separating_columns

MANY_NUMBERS = 10  # equations


def _levels_outside(design: Design) -> list[str]:
    """Of levels of the outcome that only occur outside the subset, unless its condition is about the outcome."""
    levels, subset = design.family.levels, design.whole_spec.subset
    if not levels or subset is None or (outcome := design.record.outcome) is None:
        return []
    column = coded_column(outcome.code)
    frame = design.all_data._core.frames[0]
    if column not in frame or column in subset.columns:
        return []
    if frame[column].dtype == "category" or "levels=" in outcome.code.text:  # its coding compares with those
        return []
    if not (lost := [level for level in frame[column].dropna().unique().tolist() if level not in levels]):
        return []
    return [
        f"No subject in the subset has {column} at {_checks.listing(lost)}, so the model has only the levels "
        f"{_checks.listing(levels, 10)}. To silence this, list those as C(outcome, levels=[...])."
    ]


def _many_numbers(design: Design) -> list[str]:
    """Of a measurement whose every value is about to get an equation. ``C(y)`` says that this is meant."""
    family, name = design.family, design.whole_spec.formula.outcome.name
    if family.equations < MANY_NUMBERS or name.startswith("C(") or not all(isinstance(v, Real) for v in family.levels):
        return []
    return [
        f"The outcome {name} is a number with {len(family.levels)} values, and a {family.name} model ignores their "
        f"order. Use family='ordinal' or another family or, if they are codes, write C({name})."
    ]


def question_coding(design: Design) -> None:
    """Warn of badly placed knots, of terms that the strata took away, and of doubtful levels of the outcome."""
    coding = design.coding
    if any(encoder.evaluate.placements for encoder in coding.encoders.values()):
        design.knot_cautions = tuple(question_knots(coding, design.sample))
    lost = [absorbed_note(part) for part in coding.absorbed if not is_intended(part, coding)]
    for note in [*design.knot_cautions, *lost, *_levels_outside(design), *_many_numbers(design)]:
        warn(note, DataWarning)


def minimum_rule_note(names: list[str]) -> str:
    """What to say when the one-standard-error rule selects nothing, and the minimum would take these terms."""
    taken = _checks.listing(names, 10) or "nothing either"
    return f'The one-standard-error rule selected nothing. tune="min" would take {taken}.'


class Notes(list[str]):
    """Lines for the summary. One that is added, and not merely appended, is a warning now too."""

    converged = True

    def add(self, message: str, category: type[MipenalWarning] = DataWarning) -> None:
        if message not in self:
            self.append(message)
            self.converged &= category is DataWarning
            warn(message, category)

    def add_skipped(self, names: list[str], reason: str) -> None:
        self.add(f"Skipped {_checks.listing(names)}: {reason}.")

    def redundancy(self, design: Design) -> Redundancy:
        found = find_redundancy(design)
        for note in found.notes:
            self.add(note)
        return found

    def lone_levels(self, stack: Stack, dealings: Sequence[Array]) -> None:
        """Name the levels of the outcome that only one fold has, in any dealing of the folds."""
        if not stack.family.outcome.has_levels:
            return
        lone = [stack.y[replace(stack, fold=folds).in_one_fold()] for folds in dealings]
        if not (count := sum(len(codes) > 0 for codes in lone)):
            return
        names = [str(stack.family.levels[int(code)]) for code in np.unique(np.concatenate(lone))]
        when = f" in {count} of {len(dealings)} repeats" if count < len(dealings) else ""
        self.add(
            f"Of the outcome, only one fold has the level{'s' * (len(names) > 1)} {_checks.listing(names)}{when}. A "
            "fit without that fold cannot predict those subjects, so the cross-validation does not score them. Merge "
            "rare levels, or use other folds."
        )

    def separation(self, design: Design, stack: Stack, unpenalised: Array) -> None:
        columns = design.columns(np.flatnonzero(unpenalised))
        if design.family.has_quadratic_loss or not design.has_intercept < len(columns) < design.sample_size:
            return
        if stack.is_merged:
            fit = fit_merged(stack, np.flatnonzero(unpenalised), tol=1e-4)
            status, directions, coef = fit.status[None], fit.direction[None], fit.coef[None]
        else:
            fits = fit_many(stack, columns[None], tol=1e-4)
            status, directions, coef = fits.status[0], fits.direction[0], fits.coef[0]
        # Where a measurement separates, the gaps are so narrow that Newton's steps run out before they stop gaining.
        unfinished = np.flatnonzero(status == Status.UNFINISHED).tolist()
        ran_away = [d for d in unfinished if is_far_out(stack, d, columns, coef[d])]
        if separated := [*ran_away, *np.flatnonzero(status == Status.SEPARATED)]:
            names = separating_columns(design, columns, directions[separated[0]])
            if ran_away and design.family.outcome.has_times:  # no alpha would converge, and each would take long
                raise NotEstimableError(
                    f"Separation: the unpenalised {_checks.listing(names)} can put the events in their exact order, "
                    "so the model has no fit. Leave out any predictor that was computed from the follow-up time."
                )
            self.add(
                f"Separation: the unpenalised {_checks.listing(names)} can fit part of the outcome perfectly, so "
                "their estimates are arbitrary. Penalise them, or merge rare levels.",
                SeparationWarning,
            )
