"""Adaptive Bayesian SLOPE, which selects and fills the gaps in one model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._parallel import progress_bar, threads
from .._typing import Array, PerRow, Seed, Tables
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.filling import Auxiliary
from ..design.specification import Specification
from ..exceptions import ConvergenceWarning
from ..fitting.notes import Notes
from ..fitting.options import Options, Run
from ..report import plots
from ..report.selection_records import AdaptiveSlopeRecord
from ..results.selection import Plots
from ..solvers import saem as abslope
from ..solvers.resampling import Resampler
from ..solvers.slope import bh_sequence
from ..solvers.stack import term_starts
from .imputing import ImputingSelector, SelfImputation
from .normal_model import NormalFit, NormalModel, NormalSelection, Rotations, orthogonal_terms, rotated
from .probability import ProbabilityResults

_OTHERS = "Use MIRL, MiG, or impute() with another selector."
VOIDS_TARGET = 0.7  # a correlation; the target holds in simulations at 0.5, and is tripled at 0.9


@dataclass(frozen=True, kw_only=True)
class ABSLOPEOptions(Options):
    method: str
    fdr: float
    prior: tuple[float, float]
    sigma: float | None
    tune: str
    maxiter: int
    tol: float
    m: int

    def __post_init__(self) -> None:
        method = _checks.choice("method", self.method, ("slobe", "saem"))
        if np.shape(self.prior) != (2,):
            raise ValueError("prior must be two positive numbers, the a and b of a beta distribution.")
        self._settle(
            method=method,
            fdr=_checks.number("fdr", self.fdr, 0, 1, "()"),
            prior=tuple(_checks.number("prior", value, ends="(]") for value in self.prior),
            sigma=None if self.sigma is None else _checks.number("sigma", self.sigma, ends="(]"),
            tune=_checks.choice("tune", self.tune, ("1se", "min")),
            maxiter=_checks.count("maxiter", self.maxiter, abslope.BURN_IN + 1 if method == "saem" else 1),
            tol=_checks.number("tol", self.tol, ends="(]"),
            m=_checks.count("m", self.m),
        )


@dataclass(frozen=True, kw_only=True)
class _Problem:
    """What the iteration works on: the ``terms`` that vary, without the intercept, and a centred outcome."""

    terms: Array
    columns: Array  # of those terms, in the design
    starts: Array  # of those terms, in ``x``
    free: Array
    x: Array  # with observed means in the gaps, and each term's columns rotated to be orthogonal
    gaps: Array
    rotations: Rotations
    y: Array
    mean_outcome: float

    def by_term(self, values: Array, design: Design) -> Array:
        """Values of ``terms`` among all of the design's. The others count as 1 if kept, and else as 0."""
        every = design.kept.astype(values.dtype)
        every[self.terms] = values
        return every

    def first_lasso(self, design: Design, tune: str, rng: np.random.Generator) -> Array:
        """The slopes of a ten-fold cross-validated lasso."""
        table = np.column_stack([np.ones(len(self.x)), self.x])
        stack = replace(design.stack.with_design(0, table), starts=np.append(0, self.starts + 1))
        l1 = np.append(0, np.sqrt(np.diff(self.starts)) * ~self.free)
        resampler = Resampler(stack, l1, np.zeros(len(l1), bool), design.sample.units, tune, folds=10)
        return resampler.lasso(0, stack.weight, rng).coef[stack.slopes]


def _correlation_note(x: Array, owners: Array, selected: Array, names: list[str]) -> str | None:
    """``x`` is the completed table, ``owners`` each column's term, and ``selected`` marks the selected terms."""
    z = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    inside = np.flatnonzero(selected[owners])
    correlations = np.abs(z[:, inside].T @ z) / len(z) * (owners[inside, None] != owners)
    if (largest := correlations.max(initial=0)) < VOIDS_TARGET:
        return None
    row, column = np.unravel_index(np.argmax(correlations), correlations.shape)
    chosen, other = names[owners[inside[row]]], names[owners[column]]
    return (
        f"The target false discovery rate does not hold with strongly correlated predictors, and {chosen!r} has a "
        f"correlation of {largest:.2f} with {other!r}. The selected terms may stand in for others."
    )


class ABSLOPEResults(ProbabilityResults):
    """An adaptive Bayesian SLOPE. It has everything of `SelectionResults`, `selection_probability`, and the following.

    Attributes
    ----------
    sigma : float
        The standard deviation of the noise, as given or as estimated.
    sparsity : float
        The estimated share of the candidate terms that have an effect.
    trace : DataFrame
        By round: ``sigma``, ``sparsity``, the penalty ratio ``c`` of signals to noise, the ``nonzero`` terms, and the
        largest ``change`` of a standardised coefficient in units of sigma.
    """

    def __init__(self, selection: NormalSelection, probability: Array, iteration: abslope.Iteration) -> None:
        super().__init__(selection, probability)
        rounds = pd.RangeIndex(1, len(iteration.trace) + 1, name="round")
        self.sigma = float(iteration.state.sigma)
        self.sparsity = float(iteration.state.sparsity)
        self.trace = pd.DataFrame(iteration.trace, index=rounds, columns=abslope.TRACED)

    def predict(
        self,
        new_data: Tables = None,
        *,
        times: ArrayLike | None = None,
        offset: PerRow = None,
        strata: PerRow = None,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
    ) -> pd.Series:
        """Predict the outcome. A gap is replaced by its mean given the row's other predictors, so ``rng`` is unused.

        The arguments are those of `SelectionResults.predict`.

        Returns
        -------
        Series
        """
        if auxiliary is not None and np.size(np.asarray(auxiliary, object)):
            raise ValueError(
                "ABSLOPE fills gaps from the formula's predictors alone, so it takes no auxiliary columns."
            )
        fit = self._core.fit
        if times is None and isinstance(fit, NormalFit) and (filled := fit.through_gaps(new_data, offset)) is not None:
            return filled[0]
        return super().predict(new_data, times=times, offset=offset)

    def _plots(self) -> Plots:
        labels = {"sigma": "sigma", "sparsity": "share with an effect", "c": "penalty ratio c", "nonzero": "terms"}
        series = {label: self.trace[name].to_numpy() for name, label in labels.items()}
        return super()._plots() | {"trace": partial(plots.rounds, series)}

    def _remarks(self) -> list[str]:
        options = self._core.options
        assert isinstance(options, ABSLOPEOptions)
        return [
            f"The false discovery rate of {options.fdr:g} is a target, not a guarantee: it rests on normal "
            "predictors, a sparse truth and gaps that are missing at random."
        ]


class ABSLOPE(ImputingSelector):
    """Adaptive Bayesian SLOPE for a Gaussian outcome and jointly normal predictors (Jiang et al., 2022).

    It works on one incomplete table. Given imputations, it treats the filled cells as missing again. Create it with
    `from_formula`, or from arrays as described for `Model`. It takes no ``weights``, ``groups`` or
    ``penalty_factor``.

    Examples
    --------
    >>> import mipenal as mp
    >>> model = mp.ABSLOPE.from_formula("np.log(bili) ~ age + np.log(copper) + np.log(ast)", mp.datasets.load_pbc())
    >>> model.fit(rng=0).selection_probability.idxmin()
    'age'
    """

    _refused = ("weights", "groups", "survey", "subset", "penalty_factor")
    _way_round = " StackedElasticNet does."

    def _bind(self, spec: Specification, data: ImputedData) -> None:
        if not spec.family.has_quadratic_loss:
            family = spec.family
            given = f"with the {family.link.name} link" if family.name == "gaussian" else family.name
            raise ValueError(
                f"ABSLOPE supports only the gaussian family, not {given}. Use StackedSLOPE on imputations."
            )
        super()._bind(spec, data)
        design = self._core.design
        frame = data._core.frames[0]
        fixed = list(dict.fromkeys(c for c in [*spec.roles.outcome, *spec.roles.offset] if c in frame))
        if (gaps := design.filled_cells(fixed)).any():
            raise ValueError(
                f"ABSLOPE needs a complete outcome and offset, but {fixed[int(np.argmax(gaps.any(axis=0)))]!r} is "
                f"missing or imputed in {gaps.any(axis=1).sum()} rows. Drop those rows. {_OTHERS}"
            )
        columns = spec.formula.predictor_columns
        gaps = design.filled_cells(columns)
        lacking = {name for name, blank in zip(columns, gaps.T) if blank.any()}
        factors = {v for v, coder in design.coding.encoders.items() if coder.levels and lacking & {*v.columns}}
        unfit = [
            term.name
            for term, observed in zip(design.coding.terms, self._observed.T)
            if not observed.all() and (len(term.column_names) > 1 or factors & {*term.variables})
        ]
        if unfit:
            raise ValueError(
                f"ABSLOPE fills gaps from a normal model, which does not suit a factor or a spline with gaps: "
                f"{_checks.listing(unfit)}. {_OTHERS}"
            )

    @cached_property
    def _observed(self) -> Array:
        """(rows, terms): whether every column of the term was observed."""
        design = self._core.design
        columns = design.spec.formula.predictor_columns
        return design.observed_terms(pd.DataFrame(np.where(design.filled_cells(columns), np.nan, 0), columns=columns))

    def _mean_filled(self, columns: Array) -> tuple[Array, Array]:
        """Some columns of the design with their observed means in the gaps, and where those are."""
        design = self._core.design
        _checks.require_memory(6 * len(columns) ** 2, f"The covariance of {len(columns):,} columns", _OTHERS)
        x = design.stack.table.imputation(0, columns)
        seen = np.repeat(self._observed, design.widths, axis=1)[:, columns]
        flat = x.max(axis=0, where=seen, initial=-np.inf) <= x.min(axis=0, where=seen, initial=np.inf)
        if flat.any():
            names = _checks.listing(design.column_names[j] for j in columns[flat])
            raise ValueError(f"ABSLOPE uses only the cells that were observed, and those of {names} do not vary.")
        return np.where(seen, x, x.mean(axis=0, where=seen)), ~seen

    def fit(
        self,
        *,
        method: str = "slobe",
        fdr: float = 0.1,
        prior: tuple[float, float] = (1, 10),
        sigma: float | None = None,
        tune: str = "1se",
        maxiter: int = 300,
        tol: float = 1e-3,
        m: int = 10,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ABSLOPEResults:
        """Select terms and estimate them.

        Parameters
        ----------
        method : {"slobe", "saem"}
            The quick deterministic iteration, or the stochastic one.
        fdr : float
            The target false discovery rate.
        prior : (float, float)
            The beta prior of the share of terms that have an effect.
        sigma : float, optional
            The standard deviation of the noise, if it is known.
        tune : {"1se", "min"}
            How the ten-fold lasso that gives the start is tuned. ``"min"`` finds more terms, true and false.
        maxiter : int
            The most rounds of SLOBE, or the rounds of SAEM, of which the first 20 are not averaged.
        tol : float
            SLOBE stops when no coefficient of a unit-norm column moves by more than this times sigma.
        m : int
            For an incomplete table, the imputations of the selected variables that serve `refit`.
        rng, n_jobs, progress
            As in `impute`. SLOBE too uses ``rng``, for the folds of the lasso that it starts from.

        Returns
        -------
        ABSLOPEResults
        """
        options = ABSLOPEOptions(
            method=method, fdr=fdr, prior=prior, sigma=sigma, tune=tune, maxiter=maxiter, tol=tol, m=m
        )
        return self._run(options, Run(rng, n_jobs, progress))

    def _problem(self, notes: Notes) -> _Problem:
        design = self._core.design
        varies = ~notes.redundancy(design).constant
        terms = np.flatnonzero(varies)[design.candidates]
        if design.kept[terms].all():
            raise ValueError("ABSLOPE has no term to select: each is kept or constant. Use PooledGLM.")
        columns = design.columns(terms)
        starts = term_starts(design.widths[terms])
        x, gaps = self._mean_filled(columns)
        rotations = orthogonal_terms(x, starts, [design.term_names[t] for t in terms])
        y = design.stack.y[0] - design.stack.offset[0]
        return _Problem(
            terms=terms,
            columns=columns,
            starts=starts,
            free=design.kept[terms],
            x=rotated(x, rotations),
            gaps=gaps,
            rotations=rotations,
            y=y - y.mean(),
            mean_outcome=y.mean(),
        )

    def _run(self, options: ABSLOPEOptions, run: Run) -> ABSLOPEResults:
        for_lasso, for_draws, for_imputing = _checks.streams(run.rng, 3)
        base = self._core.design
        notes = Notes()
        with threads(run.n_jobs), progress_bar(run.progress, options.maxiter, "Rounds") as advance:
            problem = self._problem(notes)
            start = problem.first_lasso(base, options.tune, for_lasso)
            iteration = _iterate(problem, start, options, for_draws, notes, advance)
            state = iteration.state

            # SLOBE selects what is not zero. SAEM averages over its rounds, so it also asks for a majority of them.
            inside = np.logical_or.reduceat(state.coef != 0, problem.starts[:-1])
            if options.method == "saem":
                inside &= state.probability > 0.5
            chosen = problem.by_term(inside, base) | base.kept
            owners = np.repeat(problem.terms, np.diff(problem.starts))
            if note := _correlation_note(iteration.x, owners, chosen & ~base.kept, base.term_names):
                notes.append(note)

            # Complete rows were fitted without a covariance. They are kept, to give one if new rows have gaps.
            complete_rows = None if problem.gaps.any() else iteration.x
            normal = NormalModel(
                design=base,
                columns=problem.columns,
                rotations=problem.rotations,
                centre=state.centre,
                scale=state.scale,
                covariance=state.covariance,
                table=complete_rows,
                coef=state.coef * chosen[owners],
                mean_outcome=problem.mean_outcome,
            )
            # The iteration leaves no imputations, so the refit gets proper ones of the selected columns.
            for_refit = Run(for_imputing, run.n_jobs)
            imputed = SelfImputation(self._core).of_terms(
                np.flatnonzero(chosen).tolist(), options.m, for_refit, same_coding=True
            )
        imputed.give_warnings()
        selection = NormalSelection(
            normal=normal,
            model=self,
            options=options,
            design=imputed.design,
            coef=normal.coef_for(imputed.design),
            chosen=chosen,
            notes=notes,
            record=_record(options, iteration),
            imputations=imputed.data,
        )
        return ABSLOPEResults(selection, problem.by_term(state.probability, base), iteration)


def _iterate(
    problem: _Problem,
    start: Array,
    options: ABSLOPEOptions,
    rng: np.random.Generator,
    notes: Notes,
    advance: Callable[[int], object],
) -> abslope.Iteration:
    penalties = bh_sequence(int(np.sum(~problem.free)), options.fdr)
    iteration = abslope.Iteration(problem.x, problem.gaps, problem.y, problem.starts, problem.free, penalties)
    draws = rng if options.method == "saem" else None
    if not iteration.run(start, options.prior, options.sigma, draws, options.maxiter, options.tol, advance):
        notes.add(f"SLOBE did not converge in {options.maxiter} rounds. See trace, or try 'saem'.", ConvergenceWarning)
    if not iteration.solved:
        notes.add("A SLOPE fit within the rounds did not converge.", ConvergenceWarning)
    return iteration


def _record(options: ABSLOPEOptions, iteration: abslope.Iteration) -> AdaptiveSlopeRecord:
    return AdaptiveSlopeRecord(
        algorithm=options.method,
        fdr=options.fdr,
        rounds=len(iteration.trace),
        sigma=float(iteration.state.sigma),
        is_sigma_given=bool(options.sigma),
        sparsity=float(iteration.state.sparsity),
    )
