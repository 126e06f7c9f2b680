"""What MIRL, BootstrapLasso and SeparateLasso share: their resampler and their vote."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._parallel import threads
from ..._typing import Array
from ...design.design import Design
from ...exceptions import ConvergenceWarning
from ...fitting.notes import Notes, minimum_rule_note
from ...fitting.options import Options
from ...report.selection_records import Tuning
from ...solvers.resampling import Lasso, Resampler, with_intercept
from ..concave_options import checked_penalty, note_runaway

RULES = ("1se", "min")


@dataclass(frozen=True, kw_only=True)
class VotingOptions(Options):
    """The options of each of the fits that vote."""

    tune: str
    penalty: str = "lasso"
    concavity: float | None = None
    L1_wt: float = 1.0

    def __post_init__(self) -> None:
        self._settle(
            tune=_checks.choice("tune", self.tune, RULES),
            L1_wt=_checks.number("L1_wt", self.L1_wt, 0, 1, "(]"),
            **checked_penalty(self.penalty, self.concavity),
        )


class Vote(NamedTuple):
    mean: Array  # of the lassos' coefficients
    share: Array  # by term
    chosen: Array

    def coef(self, design: Design) -> Array:
        """The mean coefficients of the terms that passed, with the intercept that suits them."""
        with threads(1):
            return with_intercept(design.stack, self.mean * np.repeat(self.chosen | design.kept, design.layout.widths))


def make_resampler(design: Design, notes: Notes, options: VotingOptions, folds: int) -> Resampler:
    with threads(1):
        redundancy = notes.redundancy(design)
        notes.separation(design, design.stack.merged(), design.kept)
    l1 = design.penalty_factor * np.sqrt(design.widths)
    excluded = redundancy.constant | (redundancy.duplicate & (options.L1_wt == 1))  # a ridge shares out an effect
    leaks = design.leaks()
    return Resampler(
        design.stack,
        l1,
        excluded,
        design.sample.units,
        options.tune,
        folds,
        leaks if leaks.any() else None,
        design.sampling.stages,
        options.L1_wt,
        options.penalty,
        options.concavity,
    )


def each_fit(resampler: Resampler) -> dict[str, Any]:
    """What a `VotingRecord` says of each fit."""
    return {
        "each_lasso": Tuning(resampler.rule, resampler.folds),
        "penalty": resampler.penalty,
        "concavity": resampler.concavity,
        "l1_share": resampler.mix,
    }


def is_light(design: Design) -> bool:
    """Whether one lasso is so small that its time goes to Python, where threads cannot share it."""
    return design.data.nobs * design.layout.size < 50_000


def note_trouble(design: Design, fits: Sequence[Lasso], options: VotingOptions, notes: Notes) -> None:
    if count := sum(fit.degenerate for fit in fits):
        notes.add(f"{count} of {len(fits)} samples had a single outcome value, and selected nothing.")
    if lacking := [fit.absent_levels for fit in fits if fit.absent_levels]:
        names = [str(design.family.levels[code]) for code in sorted(set().union(*lacking))]
        notes.add(
            f"{len(lacking)} of {len(fits)} samples lacked a level of the outcome ({_checks.listing(names)}), and "
            "selected for the other levels only. Merge rare levels."
        )
    if count := sum(not fit.solved for fit in fits):
        solver = "lasso" if options.penalty == "lasso" else "solver"
        notes.add(f"The {solver} did not converge in {count} of {len(fits)} samples.", ConvergenceWarning)
    if count := sum(fit.met_edge for fit in fits):
        family = design.family
        notes.add(
            f"In {count} of {len(fits)} samples the {family.link.name} link gave an impossible "
            f"{family.outcome.mean_name} near the best alpha, which may have kept terms out. {family.way_round}"
        )
    if runaways := [fit.runaway for fit in fits if fit.runaway is not None]:
        note_runaway(notes, design, runaways, options.penalty, f" in {len(runaways)} of {len(fits)} fits")


def passes(share: Array, threshold: float) -> Array:
    return (share > 0) & (share >= threshold - 1e-12)


def tally(design: Design, fits: Sequence[Lasso], options: VotingOptions, threshold: float, notes: Notes) -> Vote:
    note_trouble(design, fits, options, notes)
    share = np.mean([fit.chosen for fit in fits], axis=0)
    chosen = passes(share, threshold)
    if options.tune == "1se" and not (chosen & ~design.kept).any():
        at_minimum = passes(np.mean([fit.chosen_at_minimum for fit in fits], axis=0), threshold)
        notes.append(minimum_rule_note(design.names_of(at_minimum & ~design.kept)))
    return Vote(np.mean([fit.coef for fit in fits], axis=0), share, chosen)
