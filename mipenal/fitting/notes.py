"""What went wrong in a model's coding, or in a selector's fit."""

import numpy as np

from .. import _checks
from .._typing import Array
from ..design.absorption import absorbed_note, is_intended
from ..design.design import Design
from ..design.knots import question_knots
from ..design.redundancy import Redundancy, find_redundancy
from ..exceptions import DataWarning, MipenalWarning, SeparationWarning, warn
from ..families.family import Status
from ..solvers.stack import Stack
from ..solvers.unpenalised import fit_many, fit_merged
from .diagnostics import separating_columns


def question_coding(design: Design) -> None:
    """Warn of badly placed knots, and of terms that the strata took away."""
    coding = design.coding
    if any(encoder.evaluate.placements for encoder in coding.encoders.values()):
        design.knot_cautions = tuple(question_knots(coding, design.sample))
    lost = [absorbed_note(part) for part in coding.absorbed if not is_intended(part, coding)]
    for note in [*design.knot_cautions, *lost]:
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

    def separation(self, design: Design, stack: Stack, unpenalised: Array) -> None:
        columns = design.columns(np.flatnonzero(unpenalised))
        if design.family.has_quadratic_loss or not design.has_intercept < len(columns) < design.sample_size:
            return
        if stack.is_merged:
            fit = fit_merged(stack, np.flatnonzero(unpenalised), tol=1e-4)
            status, directions = fit.status[None], fit.direction[None]
        else:
            fits = fit_many(stack, columns[None], tol=1e-4)
            status, directions = fits.status[0], fits.direction[0]
        if (separated := status == Status.SEPARATED).any():
            names = separating_columns(design, columns, directions[np.argmax(separated)])
            self.add(
                f"Separation: the unpenalised {_checks.listing(names)} can fit part of the outcome perfectly, so "
                "their estimates are arbitrary. Penalise them, or merge rare levels.",
                SeparationWarning,
            )
