"""What MIRL, BootstrapLasso and SeparateLasso share: their resampler and their vote."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._parallel import threads
from ..._typing import Array
from ...design.design import Design
from ...exceptions import ConvergenceWarning
from ...fitting.notes import Notes, minimum_rule_note
from ...solvers.resampling import Lasso, Resampler, with_intercept

RULES = ("1se", "min")


class Vote(NamedTuple):
    mean: Array  # of the lassos' coefficients
    share: Array  # by term
    chosen: Array

    def coef(self, design: Design) -> Array:
        """The mean coefficients of the terms that passed, with the intercept that suits them."""
        with threads(1):
            return with_intercept(design.stack, self.mean * np.repeat(self.chosen | design.kept, design.widths))


def make_resampler(design: Design, notes: Notes, tune: str, folds: int) -> Resampler:
    with threads(1):
        redundancy = notes.redundancy(design)
        notes.separation(design, design.stack.merged(), design.kept)
    l1 = design.penalty_factor * np.sqrt(design.widths)
    excluded = redundancy.constant | redundancy.duplicate
    leaks = design.leaks()
    return Resampler(
        design.stack,
        l1,
        excluded,
        design.sample.units,
        tune,
        folds,
        leaks if leaks.any() else None,
        design.sampling.stages,
    )


def is_light(design: Design) -> bool:
    """Whether one lasso is so small that its time goes to Python, where threads cannot share it."""
    return design.data.nobs * len(design.column_names) < 50_000


def note_trouble(fits: Sequence[Lasso], notes: Notes) -> None:
    if count := sum(fit.degenerate for fit in fits):
        notes.add(f"{count} of {len(fits)} samples had a single outcome value, and selected nothing.")
    if count := sum(not fit.solved for fit in fits):
        notes.add(f"The lasso did not converge in {count} of {len(fits)} samples.", ConvergenceWarning)


def passes(share: Array, threshold: float) -> Array:
    return (share > 0) & (share >= threshold - 1e-12)


def tally(design: Design, fits: Sequence[Lasso], rule: str, threshold: float, notes: Notes) -> Vote:
    note_trouble(fits, notes)
    share = np.mean([fit.chosen for fit in fits], axis=0)
    chosen = passes(share, threshold)
    if rule == "1se" and not (chosen & ~design.kept).any():
        at_minimum = passes(np.mean([fit.chosen_at_minimum for fit in fits], axis=0), threshold)
        notes.append(minimum_rule_note(design.names_of(at_minimum & ~design.kept)))
    return Vote(np.mean([fit.coef for fit in fits], axis=0), share, chosen)
