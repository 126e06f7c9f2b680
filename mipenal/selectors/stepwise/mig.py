"""Greedy forward selection that imputes only the active variables."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._parallel import progress_bar, threads
from ..._typing import Array, Seed
from ...design.design import Design
from ...families.family import Status, gravest
from ...fitting.diagnostics import NotEstimableError
from ...fitting.fits import DesignFits
from ...fitting.notes import Notes
from ...fitting.options import Options, Run
from ...pooling import combined, rubin
from ...report.selection_records import GreedyRecord
from ...solvers import grafting
from ...solvers.candidates import is_untestable
from ...solvers.resampling import Resampler
from ..imputing import ImputingSelector, PartlyImputed, SelfImputation
from .step_results import REASONS, Step, StepResults, Steps

RULES = ("vote", "average", "pooled")


@dataclass(frozen=True, kw_only=True)
class MiGOptions(Options):
    rule: str
    m: int
    p_enter: float

    def __post_init__(self) -> None:
        self._settle(
            rule=_checks.choice("rule", self.rule, RULES),
            m=_checks.count("m", self.m, 2),
            p_enter=_checks.number("p_enter", self.p_enter, 0, 1),
        )


class _Fit(NamedTuple):
    """The unpenalised fit of some terms, and the imputations that it was fitted to."""

    source: DesignFits
    imputed: PartlyImputed

    @property
    def terms(self) -> list[int]:
        return self.source.term_numbers.tolist()

    def _positions(self, term: int) -> Array:
        return self.source.layout.positions(np.array([self.terms.index(term)]))

    def test(self, term: int) -> combined.FTests:
        source = self.source
        at = self._positions(term)
        return combined.d1(source.fits.coef[:, at], source.fits.cov[:, at][:, :, at], source.df_complete)

    def can_test(self, term: int) -> bool:
        return not is_untestable(self.source.fits.spread, self._positions(term), self.source.clusters)


def _unpenalised(design: Design, terms: list[int]) -> DesignFits:
    return DesignFits(design, np.array(sorted(terms), np.intp), design.covariance())


def _r_squared_test(smaller: list[int], larger: _Fit, term: int) -> combined.FTests:
    """F = (gain in pooled R-squared / k) / ((1 - R-squared) / df), on the larger model's imputations."""
    without = rubin.pool_rsquared(_unpenalised(larger.source.design, smaller).rsquared())
    with_term = rubin.pool_rsquared(larger.source.rsquared())
    gain = with_term - without if with_term - without > 1e-13 else 0
    wald = larger.test(term)
    df = np.nan_to_num(wald.df_denom, nan=1)
    return wald._replace(statistic=gain / wald.df_num / (max(1 - with_term, 1e-16) / df), df_denom=df)


class _Search:
    """``base`` is the model's first design, of which only the ``observed`` cells are read."""

    def __init__(self, model: ImputingSelector, m: int, rng: np.random.Generator, n_jobs: int | None) -> None:
        self.imputation = SelfImputation(model._core)
        self.m = m
        self.rng = rng
        self.n_jobs = n_jobs
        self.base = design = model._core.design
        self.incomplete = self.imputation.frame
        self.notes = Notes()
        self.steps: list[Step] = []
        self.skipped: dict[str, str] = {}
        redundancy = self.notes.redundancy(design)
        self.open = ~(design.kept | redundancy.constant | redundancy.duplicate)
        self.observed = design.observed_terms(self.incomplete)
        # R-squared gives an F statistic only for least squares on independent rows of equal weight.
        self.tests_r_squared = design.family.has_quadratic_loss and design.covariance().kind == "nonrobust"
        stack = design.stack
        # Means and spreads are those of the subjects, however their follow-up is split into rows.
        self.weights = np.broadcast_to(stack.by_observation().weights, stack.y.shape)
        self.z = [
            grafting.orthonormal_where_observed(stack.table.imputation(d), stack.starts, self.observed, weight)
            for d, weight in enumerate(self.weights)
        ]

    def _size(self, rows: Array) -> int:
        """The subjects, or the events, among some rows."""
        stack = self.base.stack
        return stack.family.sample_size(stack.response, stack.weights * rows)

    def _are_enough(self, rows: Array) -> bool:
        """Fewer rows say too little about a lasso or a gradient."""
        size = self.base.sample_size
        return self._size(rows) >= min(max(15, size // 5), size)

    def fit(self, terms: list[int]) -> _Fit:
        """Impute the columns of ``terms`` afresh, and fit them."""
        imputed = self.imputation.of_terms(terms, self.m, Run(self.rng, self.n_jobs))
        return _Fit(_unpenalised(imputed.design, terms), imputed)

    def _lasso(self) -> list[int]:
        """The terms of a cross-validated lasso, on the complete cases if there are enough."""
        design = self.base
        stack = design.stack
        usable = np.ones(stack.table.n, bool)
        if self.incomplete is not None:  # in the gaps of these columns, the design holds random stand-ins
            roles = design.spec.roles
            usable = self.incomplete[[*roles.outcome, *roles.offset, *roles.strata]].notna().all(axis=1).to_numpy()
        cases = usable & self.observed.all(axis=1)
        if not self._are_enough(cases):
            few = "events among the complete cases" if design.family.outcome.has_times else "complete cases"
            self.notes.append(f"With only {self._size(cases)} {few}, the first lasso used mean-filled data.")
            mean_filled = self.z[0].copy()
            mean_filled[:, : design.slopes.start] = 1
            stack = stack.with_design(0, mean_filled)
            cases = usable
        units = design.sample.units
        weight = stack.weight * cases
        if stack.copies > 1:  # given imputations are stacked, and each row carries its unit along as its fold
            stack = replace(stack, fold=units).flattened()
            units = stack.fold
            weight = stack.weight
        l1 = design.penalty_factor * np.sqrt(design.widths)
        chosen = Resampler(stack, l1, ~(self.open | design.kept), units).lasso(0, weight, self.rng).chosen
        return np.flatnonzero(chosen).tolist()

    def _fit_kept(self) -> _Fit:
        fit = self.fit(np.flatnonzero(self.base.kept).tolist())
        if not fit.source.converged:
            raise ValueError(f"MiG starts from the model of the kept terms, which has no fit. {fit.source.notes[0]}")
        return fit

    def _fit_what_can_be(self, terms: list[int]) -> _Fit:
        """The kept terms, and as many of the other ``terms`` as can be fitted and tested beside them."""
        others = [term for term in terms if not self.base.kept[term]]
        with suppress(NotEstimableError):
            fit = self.fit(terms)
            if fit.source.converged and all(map(fit.can_test, others)):
                return fit
        fit = self._fit_kept()
        for term in others:
            fit = self.try_adding(fit, term) or fit
        return fit

    def start(self, p_enter: float) -> _Fit:
        """The kept terms, and those of the lasso that are significant beside each other."""
        design = self.base
        if design.kept[design.candidates].any() and not design.family.has_quadratic_loss:
            self._fit_kept()  # if they separate the outcome, the lasso would look for a maximum in vain
        fit = self._fit_what_can_be(self._lasso())
        terms = [t for t in fit.terms if design.kept[t] or fit.test(t).pvalue < p_enter]
        return fit if terms == fit.terms else self._fit_what_can_be(terms)

    def try_adding(self, fit: _Fit, term: int) -> _Fit | None:
        """The fit with a further term. A term without a fit or a test is skipped from now on."""
        try:
            larger = self.fit([*fit.terms, term])
        except NotEstimableError:
            reason = f"collinear with the model, or too few {self.base.family.counted} for another term"
        else:
            if not larger.source.converged:
                reason = REASONS[Status(int(gravest(larger.source.fits.status)))]
            elif not larger.can_test(term):
                reason = REASONS[Status.UNTESTABLE]
            else:
                return larger
        self.skipped[self.base.term_names[term]] = reason
        self.open[term] = False
        return None

    def gradients(self, fit: _Fit, candidates: Array) -> Array:
        """(imputations, columns) mean products of the candidates' orthonormal columns with the residuals."""
        stack = fit.source.design.stack.with_terms(fit.source.term_numbers)
        rows = np.all(self.observed[:, candidates], axis=1)
        rows = rows if self._are_enough(rows) else np.ones_like(rows)
        shares = np.repeat((self.weights * rows) @ self.observed, self.base.layout.widths, axis=1)
        z = self.z if rows.all() else [columns * rows[:, None] for columns in self.z]
        sums = [
            grafting.loss_gradient(stack.with_imputations(slice(d, d + 1)), coef, z[d % len(z)])
            for d, coef in enumerate(fit.source.fits.coef)
        ]
        return np.array(sums) / (shares + 1e-300)

    def grow(self, fit: _Fit, options: MiGOptions, advance: Callable[[int], object]) -> _Fit:
        """Add the term with the steepest gradient, until one fails its test."""
        design = self.base
        while len(candidates := np.setdiff1d(np.flatnonzero(self.open), fit.terms)):
            if (len(fit.source.columns) + 1) * design.layout.equations >= design.sample_size:
                self.notes.append(
                    f"The search stopped because there are too few {design.family.counted} for another term."
                )
                break
            gradients = self.gradients(fit, candidates)
            term = grafting.nominate(options.rule, gradients, design.layout.starts, candidates, self.rng)
            if (larger := self.try_adding(fit, term)) is None:
                continue
            test = _r_squared_test(fit.terms, larger, term) if self.tests_r_squared else larger.test(term)
            enters = test.pvalue < options.p_enter
            step = Step(
                action="add" if enters else "reject",
                term=design.term_names[term],
                statistic=float(test.statistic),
                df_num=test.df_num,
                df_denom=float(test.df_denom),
                pvalue=float(test.pvalue),
            )
            self.steps.append(step)
            advance(1)
            if not enters:
                break
            fit = larger
        return fit


class MiGResults(StepResults):
    """The model that MiG chose. It has everything of `StepResults`; the last step may have the action ``"reject"``.

    Attributes
    ----------
    initial : list of str
        The terms that the steps started from.
    """

    def __init__(self, search: Steps, initial: list[str]) -> None:
        super().__init__(search)
        self.initial = initial

    @property
    def average_fmi(self) -> float:
        """The average fraction of missing information of the final model."""
        return self._final.average_fmi

    def _remarks(self) -> list[str]:
        empty = "the intercept" if self._core.design.has_intercept else "the empty model"
        return [f"The steps started from: {', '.join(self.initial) or empty}."]


class MiG(ImputingSelector):
    """Multiple imputation with greedy forward selection (Lee).

    Given one incomplete table, it imputes only the variables of the current model. Given imputations, it uses them as
    they are. Create it with `from_formula`, or from arrays as described for `Model`. It takes no ``penalty_factor``.

    Least squares on independent subjects of equal weight tests a term by its gain in R-squared, as Lee does. Other
    families, and any model with weights or clusters, test it by the pooled Wald test (D1).

    Examples
    --------
    >>> import mipenal as mp
    >>> res = mp.MiG.from_formula("np.log(bili) ~ age + copper + ast", mp.datasets.load_pbc()).fit(rng=0)
    >>> res.selected, res.steps.action.iloc[-1]
    (['copper', 'ast'], 'reject')
    """

    _refused = ("penalty_factor",)
    _way_round = " Its steps have no penalty. Use keep= to force terms in, or StackedElasticNet."

    def fit(
        self,
        *,
        rule: str = "average",
        m: int = 5,
        p_enter: float = 0.05,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> MiGResults:
        """Start from a lasso, then add the term with the steepest gradient until one fails its test.

        Parameters
        ----------
        rule : {"average", "vote", "pooled"}
            Nominate the term with the largest mean absolute gradient, the one that most imputations favour, or the
            one with the largest gradient at the mean residual.
        m : int
            The number of imputations at each step, for an incomplete table.
        p_enter : float
            A term enters at a p-value below this.
        rng, n_jobs, progress
            As in `impute`.

        Returns
        -------
        MiGResults
        """
        return self._run(MiGOptions(rule=rule, m=m, p_enter=p_enter), Run(rng, n_jobs, progress))

    def _run(self, options: MiGOptions, run: Run) -> MiGResults:
        with threads(run.n_jobs), progress_bar(run.progress, None, "Steps") as advance:
            search = _Search(self, options.m, _checks.generator(run.rng), run.n_jobs)
            first = search.start(options.p_enter)
            last = search.grow(first, options, advance)
            last.imputed.give_warnings()
            steps = Steps(
                model=self,
                options=options,
                design=last.imputed.design,
                terms=last.terms,
                steps=search.steps,
                skipped=search.skipped,
                notes=search.notes,
                record=GreedyRecord(rule=options.rule, p_enter=options.p_enter, tests_r_squared=search.tests_r_squared),
                imputations=last.imputed.data,
            )
            return MiGResults(steps, initial=list(first.source.terms()))
