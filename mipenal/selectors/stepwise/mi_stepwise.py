"""Stepwise selection by combined tests."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _checks
from ..._parallel import progress_bar, threads
from ..._typing import Array, Seed
from ...design.design import Design
from ...design.redundancy import constant_columns
from ...families.family import Status
from ...fitting.diagnostics import require_every_level
from ...fitting.notes import Notes
from ...fitting.options import Options, Run
from ...report.selection_records import StepwiseRecord
from ...results.selection import Selector
from ...solvers.candidates import LOG_PVALUE, PVALUE, Scorer
from .step_results import REASONS, Step, StepResults, Steps


@dataclass(frozen=True, kw_only=True)
class StepwiseOptions(Options):
    direction: str
    p_enter: float
    p_remove: float
    test: str

    def __post_init__(self) -> None:
        self._settle(
            direction=_checks.choice("direction", self.direction, ("both", "forward", "backward")),
            p_enter=_checks.number("p_enter", self.p_enter, 0, 1),
            p_remove=_checks.number("p_remove", self.p_remove, 0, 1),
            test=_checks.choice("test", self.test, ("D1", "D2", "D3")),
        )

    def record(self) -> StepwiseRecord:
        return StepwiseRecord(
            direction=self.direction,
            test=self.test,
            p_enter=None if self.direction == "backward" else self.p_enter,
            p_remove=None if self.direction == "forward" else self.p_remove,
        )


class _Walk:
    """The current model, and the record of how it was reached."""

    def __init__(self, design: Design, test: str, advance: Callable[[int], object]) -> None:
        covariance = design.covariance()
        if test == "D3":
            design.check_likelihood(covariance)
        require_every_level(design)
        self.design = design
        self.advance = advance
        self.scorer = Scorer(design.stack, covariance, test, partial(design.complete_df, covariance))
        self.margins = design.spec.formula.margins(design.term_names)
        self.steps: list[Step] = []
        constant = np.logical_or.reduceat(constant_columns(design), design.starts[:-1])
        self.failed = dict.fromkeys(np.flatnonzero(constant).tolist(), Status.COLLINEAR)
        self.usable = np.flatnonzero(~constant).tolist()
        kept = np.flatnonzero(design.kept).tolist()
        self.kept = sorted({*kept, *(margin for term in kept for margin in self.margins[term])})
        status = Status.COLLINEAR if constant[self.kept].any() else self.scorer.move_to(self.kept)
        if status:
            names = _checks.listing(design.term_names[t] for t in self.kept)
            raise ValueError(f"The model of the kept terms, {names}, cannot be fitted: {REASONS[status]}.")

    def _record(self, action: str, term: int, row: Array) -> None:
        statistic, df_denom, pvalue, _ = row
        width = int(self.design.layout.widths[term])
        self.steps.append(Step(action, self.design.term_names[term], statistic, width, df_denom, pvalue))
        self.advance(1)

    def fill(self) -> None:
        """Start from every term that can be fitted."""
        design = self.design
        scorer = self.scorer
        if design.layout.size >= design.sample_size:
            counted = "columns" if design.layout.equations == 1 else "coefficients"
            raise ValueError(
                f"direction='backward' starts from the full model, which has {design.layout.size:,} {counted} "
                f"for {design.sample_size:,} {design.family.counted}. Use direction='both' or 'forward'."
            )
        if self.failed or scorer.move_to(self.usable):
            for term in sorted(set(self.usable) - set(self.kept), key=lambda t: (len(self.margins[t]), t)):
                if self.margins[term] <= set(scorer.terms) and (status := scorer.move_to([*scorer.terms, term])):
                    self.failed[term] = status
        untestable = scorer.untestable([t for t in scorer.terms if t not in self.kept])
        self.failed |= dict.fromkeys(untestable, Status.UNTESTABLE)
        if untestable:
            scorer.move_to([t for t in scorer.terms if not {t, *self.margins[t]} & {*untestable}])

    def add(self, p_enter: float) -> int | None:
        inside = set(self.scorer.terms)
        terms = np.array([t for t in self.usable if t not in inside and self.margins[t] <= inside], np.intp)
        rows, status = self.scorer.entries(terms)
        self.failed |= {int(t): Status(s) for t, s in zip(terms[status > 0], status[status > 0])}
        # Rounding keeps the choice between duplicates from resting on the last bit.
        for best in np.argsort(np.round(rows[:, LOG_PVALUE], 7), kind="stable"):
            if not rows[best, PVALUE] <= p_enter:
                break
            term = int(terms[best])
            if failure := self.scorer.move_to([*self.scorer.terms, term]):
                self.failed[term] = failure
                continue
            self._record("add", term, rows[best])
            return term
        return None

    def drop(self, p_remove: float, spared: int | None = None) -> bool:
        inside = self.scorer.terms
        needed = {*self.kept, spared, *(margin for term in inside for margin in self.margins[term])}
        terms = np.array([t for t in inside if t not in needed], np.intp)
        rows = self.scorer.removals(terms)
        if np.isnan(rows).any():
            name = self.design.term_names[terms[np.isnan(rows).any(axis=1)][0]]
            raise ValueError(f"{name} cannot be tested: its covariance is singular, as it is with too few clusters.")
        if not len(terms):
            return False
        worst = np.argmax(rows[:, LOG_PVALUE])
        if rows[worst, PVALUE] <= p_remove:
            return False
        self._record("drop", terms[worst], rows[worst])
        if status := self.scorer.move_to([t for t in inside if t != terms[worst]]):
            raise ValueError(f"The model without {self.steps[-1].term} cannot be fitted: {REASONS[status]}.")
        return True

    def search(self, options: StepwiseOptions, notes: Notes) -> None:
        if options.direction == "backward":
            self.fill()
            while self.drop(options.p_remove):
                pass
            return
        seen = {frozenset(self.scorer.terms)}
        while (added := self.add(options.p_enter)) is not None:
            while options.direction == "both" and self.drop(options.p_remove, spared=added):
                pass
            if (model := frozenset(self.scorer.terms)) in seen:
                notes.append("The search stopped because it returned to an earlier model.")
                return
            seen.add(model)

    def skipped(self) -> dict[str, str]:
        names = self.design.term_names
        return {names[t]: REASONS[status] for t, status in self.failed.items() if t not in self.scorer.terms}


class MIStepwise(Selector):
    """Stepwise selection in which every test combines all imputations (Chen and Wang, 2013).

    A factor moves whole, and an interaction is in the model only with its main effects. Create it with
    `from_formula`, or from arrays as described for `Model`. It takes no ``penalty_factor``.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> res = mp.MIStepwise.from_formula("albumin ~ sex + trig + edema + stage", data).fit()
    >>> res.steps.term.tolist()
    ['edema', 'stage']
    """

    _refused = ("penalty_factor",)
    _way_round = " It has no penalty. Use keep= to force terms in, or StackedElasticNet."

    def fit(
        self,
        *,
        direction: str = "both",
        p_enter: float = 0.05,
        p_remove: float = 0.06,
        test: str = "D1",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> StepResults:
        """Select terms.

        Parameters
        ----------
        direction : {"both", "forward", "backward"}
            ``"both"`` starts from the kept terms, and after each addition drops what is no longer needed.
            ``"forward"`` only adds. ``"backward"`` starts from all terms and only drops.
        p_enter, p_remove : float
            A term enters at a p-value of at most ``p_enter``, and leaves at one above ``p_remove``.
        test : {"D1", "D2", "D3"}
            The combined test; see `PooledResults.compare_test`.
        rng
            Unused, since nothing here is random. It lets one call serve every selector.
        n_jobs, progress
            As in `StackedElasticNet.fit`.

        Returns
        -------
        StepResults
        """
        options = StepwiseOptions(direction=direction, p_enter=p_enter, p_remove=p_remove, test=test)
        _checks.generator(rng)
        return self._run(options, Run(rng, n_jobs, progress))

    def _run(self, options: StepwiseOptions, run: Run) -> StepResults:
        notes = Notes()
        with threads(run.n_jobs), progress_bar(run.progress, None, "Steps") as advance:
            walk = _Walk(self._core.design, options.test, advance)
            walk.search(options, notes)
            steps = Steps(
                model=self,
                options=options,
                design=self._core.design,
                terms=walk.scorer.terms,
                steps=walk.steps,
                skipped=walk.skipped(),
                notes=notes,
                record=options.record(),
            )
            return StepResults(steps)
