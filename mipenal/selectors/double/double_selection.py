"""Double selection, carried over to the stack of imputations."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from ... import _checks
from ..._parallel import progress_bar, thread_map, threads
from ..._typing import Array, PerRow, Seed
from ...design.design import Design
from ...design.redundancy import constant_columns
from ...families.ancillary import pool_ancillaries
from ...fitting.count_variance import dispersion_note
from ...fitting.diagnostics import require_every_level, thin_note
from ...fitting.few_clusters import check_joint_test, few_clusters_note
from ...fitting.notes import Notes
from ...fitting.options import Options, Run
from ...report.selection_records import DoubleRecord, Tuning
from ...results.selection import Selector
from ...results.selection_core import Selection
from ...solvers.nodewise import Nodewise
from ...solvers.resampling import with_intercept
from ...solvers.stack import term_norms
from ..penalised.penalised_options import PenalisedOptions
from ..penalised.search import Search
from .adjusted import Adjusted, Adjuster
from .double_results import DoubleSelectionResults, qvalues

PER_COLUMN = 5  # with fewer events for each column of a model, its estimates are too large


@dataclass(frozen=True, kw_only=True)
class DoubleOptions(Options):
    fdr: float
    terms: tuple[str, ...] | None
    folds: int | PerRow
    cov_type: str | None

    def __post_init__(self) -> None:
        self._settle(fdr=_checks.number("fdr", self.fdr, 0, 1, "()"))


def _limiting_count(design: Design) -> tuple[float, str]:
    """How many there are of what a model needs `PER_COLUMN` of, if anything, and what those are."""
    family = design.family

    def count(marked: Array) -> float:
        return float(np.mean(np.sum(marked * design.sample.counted, axis=1)))

    if family.equation_names:
        return min(count(design.stack.y == level) for level in range(len(family.levels))), "subjects of one level"
    events = family.events(design.stack.response)
    if events is None or not family.can_saturate:
        return np.inf, ""
    return min(count(events), design.nobs - count(events) if family.outcome.has_two_levels else np.inf), "events"


def _note_troubles(design: Design, adjuster: Adjuster, adjusted: dict[int, Adjusted], notes: Notes) -> None:
    names = design.term_names
    for reason in dict.fromkeys(fit.failure for fit in adjusted.values() if fit.failure):
        failed = [names[t] for t, fit in adjusted.items() if fit.failure == reason]
        notes.add(f"There is no test of {_checks.listing(failed)}, and so p = 1: {reason}.")
    if dropped := sorted({t for fit in adjusted.values() for t in fit.dropped}):
        notes.add(
            f"Left out as controls, for separating the outcome or repeating others: "
            f"{_checks.listing(names[t] for t in dropped)}. Merge rare levels, so that they can serve."
        )
    fitted = {t: fit for t, fit in adjusted.items() if not fit.failure}
    widest = max((design.widths[[t, *fit.controls]].sum() for t, fit in fitted.items()), default=0)
    count, counted = _limiting_count(design)
    if count < PER_COLUMN * widest:
        notes.add(
            f"The models have up to {widest} columns for {count:.0f} {counted}, so the estimates may be too large and "
            "the p-values too small."
        )
    if thin := [names[t] for t in sorted(adjuster.thin)]:
        notes.add(thin_note(thin, adjuster.covariance, adjuster.clusters, design.family.has_leverages))
    if design.family.has_poisson_variance and fitted:
        # Every model holds the outcome's predictors, so the widest can stand for all.
        terms = max((sorted([t, *fit.controls]) for t, fit in fitted.items()), key=len)
        fits = adjuster.fit(terms)
        assert fits is not None
        if note := dispersion_note(design, design.columns(np.array(terms)), fits.coef, adjuster.covariance):
            notes.add(note)
    if adjuster.clusters is not None and fitted:
        check_joint_test(adjuster.clusters, int(design.layout.widths[list(fitted)].max()))
        if adjuster.covariance.kind == "cluster" and (note := few_clusters_note(adjuster.clusters, widest)):
            notes.add(note.replace("PooledGLM's ", ""))


class DoubleSelection(Selector):
    """Tests and intervals that allow for the selection (after Belloni, Chernozhukov and Hansen, 2014).

    Each term is fitted beside the terms that predict the outcome and those that predict the term itself. Lassos choose
    both, once for all imputations. Create it with `from_formula`, or from arrays as described for `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_nhefs(imputed=True)
    >>> res = mp.DoubleSelection.from_formula("death ~ .", data, family="binomial").fit(terms=["qsmk"], rng=0)
    >>> "age" in res.controls["qsmk"]
    True
    """

    def fit(
        self,
        *,
        fdr: float = 0.1,
        terms: Iterable[Hashable] | None = None,
        folds: int | PerRow = 5,
        cov_type: str | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DoubleSelectionResults:
        """Choose the controls of each term, and test it.

        Parameters
        ----------
        fdr : float
            The false discovery rate at which terms are selected.
        terms : list of str, optional
            Test only these, such as an exposure. They and their controls are then what is selected.
        folds, rng, n_jobs, progress
            For the lasso of the outcome, as in `StackedElasticNet.fit`.
        cov_type : str, optional
            As in `PooledGLM.fit`.

        Returns
        -------
        DoubleSelectionResults
        """
        names = None
        if terms is not None:
            names = tuple(self._core.spec.formula.find_terms([terms] if isinstance(terms, str) else terms, "terms"))
            if not names or self._core.spec.formula.intercept in names:
                raise ValueError("terms must name one or more terms beside the intercept.")
        return self._run(
            DoubleOptions(fdr=fdr, terms=names, folds=folds, cov_type=cov_type), Run(rng, n_jobs, progress)
        )

    def _outcome_lasso(self, options: DoubleOptions, run: Run) -> tuple[Array, Search]:
        search = Search(self, PenalisedOptions(folds=options.folds), run, only_to_tune=True)
        return search.solver.stored(search.choose(explains=False).coef)[:, 0], search

    def _run(self, options: DoubleOptions, run: Run) -> DoubleSelectionResults:
        design = self._core.design
        names = design.term_names
        tested = [
            t for t in range(design.has_intercept, len(names)) if options.terms is None or names[t] in options.terms
        ]
        if not tested:
            raise ValueError("The formula has no term to test.")
        require_every_level(design)
        _checks.require_memory(6 * design.layout.size**2, "The information of all columns", "Use fewer terms.")
        margins = design.spec.formula.margins(names)
        owners = np.repeat(np.arange(len(names)), design.widths)

        def with_margins(terms: Iterable[int]) -> set[int]:
            return {other for t in terms for other in (t, *margins[t])}

        with threads(run.n_jobs):
            adjuster = Adjuster(design, design.covariance(options.cov_type), screens=options.terms is None)
            coef, search = self._outcome_lasso(options, run)
            of_outcome = with_margins(
                np.flatnonzero((term_norms(coef[:, None], design.layout.starts) > 0) | design.kept).tolist()
            )
            if adjuster.start_at(sorted(of_outcome)):
                coef = adjuster.start.mean(axis=0)
            nodewise = Nodewise(design.stack, coef, ~constant_columns(design))

            with progress_bar(run.progress, len(tested), "Terms") as advance:

                def adjust(term: int) -> Adjusted:
                    chosen = np.concatenate([nodewise.chosen(j) for j in np.flatnonzero(owners == term).tolist()])
                    controls = of_outcome | with_margins([term, *owners[chosen].tolist()])
                    advance(1)
                    return adjuster(term, sorted(controls - {term}))

                adjusted = dict(zip(tested, thread_map(adjust, tested)))
            _note_troubles(design, adjuster, adjusted, search.notes)
            chosen = self._chosen(options, adjusted)
            coef, ancillaries = self._estimates(adjuster, adjusted, chosen, coef)

        assert search.folds is not None
        record = DoubleRecord(
            tested=len(tested),
            outcome_lasso=Tuning("1se", int(search.folds.max()) + 1),
            covariance=adjuster.covariance.kind,
            fdr=None if options.terms else options.fdr,
        )
        selection = Selection(
            model=self,
            options=options,
            design=design,
            coef=coef,
            ancillaries=ancillaries,
            chosen=chosen,
            notes=search.notes,
            record=record,
        )
        return DoubleSelectionResults(selection, adjusted)

    def _chosen(self, options: DoubleOptions, adjusted: dict[int, Adjusted]) -> Array:
        chosen = self._core.design.kept.copy()
        if options.terms is None:
            chosen[list(adjusted)] |= qvalues(np.array([fit.test[-1] for fit in adjusted.values()])) <= options.fdr
        for term, fit in adjusted.items() if options.terms else ():
            chosen[[term, *fit.controls]] = True
        return chosen

    def _estimates(
        self, adjuster: Adjuster, adjusted: dict[int, Adjusted], chosen: Array, first: Array
    ) -> tuple[Array, Array | None]:
        """The refit's coefficients and ancillaries. Without one, each term's own fit, or else the ``first``."""
        design = self._core.design
        positions = design.layout.positions(np.flatnonzero(chosen))
        coef = np.zeros(len(first))
        fits = adjuster.fit(np.flatnonzero(chosen).tolist())
        if fits is not None and not fits.status.any():
            coef[positions] = fits.coef.mean(axis=0)
            return coef, pool_ancillaries(design.family.ancillaries, fits.ancillaries)
        coef[positions] = first[positions]
        for term, fit in adjusted.items():
            if chosen[term] and not fit.failure:
                coef[design.layout.positions(np.array([term]))] = fit.estimates.mean(axis=0)
        return with_intercept(design.stack, coef), None
