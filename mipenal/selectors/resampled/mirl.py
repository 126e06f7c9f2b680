"""The multiple imputation random lasso."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import _checks
from ..._parallel import run_jobs, threads
from ..._typing import Array, Seed
from ...design.design import Design
from ...families.links import Identity
from ...families.rows import split_weights
from ...fitting.notes import Notes
from ...fitting.options import Run
from ...report.selection_records import RandomLassoRecord
from ...results.selection_core import Selection
from ...solvers import tuning
from ...solvers.resampling import Lasso, Resampler, contribution_sizes, with_intercept
from ..imputing import ImputingSelector, SelfImputation
from .resampled_results import ResampledResults
from .votes import Vote, VotingOptions, each_fit, is_light, make_resampler, note_trouble, passes

THRESHOLDS = np.array([0.5, 0.6, 0.7, 0.8, 0.9])
THRESHOLD_FOLDS = 4


@dataclass(frozen=True, kw_only=True)
class MIRLOptions(VotingOptions):
    m: int
    bootstraps: int
    threshold: float | None
    folds: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(
            m=_checks.count("m", self.m),
            bootstraps=_checks.count("bootstraps", self.bootstraps),
            threshold=None if self.threshold is None else _checks.number("threshold", self.threshold, 0, 1),
            folds=_checks.count("folds", self.folds, 2),
        )


@dataclass(frozen=True)
class _Stage:
    """The lassos of one stage. Each row of ``weights`` is a run of the method: on all subjects, or without a fold."""

    resampler: Resampler
    weights: Array
    importance: Array | None = None  # (runs, terms); None in the stage that measures it
    grid: Array | None = None


def draw_terms(importance: Array, free: Array, candidates: Array, rng: np.random.Generator) -> Array:
    """The free terms and half of the candidates, drawn one after another with chances in proportion to importance."""
    chances = importance[candidates] + 1e-6 * (importance[candidates].max(initial=0) or 1)
    drawn = np.argsort(rng.standard_exponential(len(candidates)) / chances)[: (len(candidates) + 1) // 2]
    return np.sort(np.append(np.flatnonzero(free), candidates[drawn]))


def _job(stage: _Stage, task: tuple[int, int, np.random.Generator]) -> Lasso:
    run, d, rng = task
    resampler = stage.resampler
    weight = stage.weights[run] * resampler.bootstrap(rng, stage.weights[run]) * resampler.inflation
    terms = None
    if stage.importance is not None:
        free = resampler.l1 == 0
        terms = draw_terms(stage.importance[run], free, np.flatnonzero(~free & ~resampler.excluded), rng)
    return resampler.lasso(d, weight, rng, terms, stage.grid, refit=True)


def _run_weights(design: Design, tunes_threshold: bool, rng: np.random.Generator) -> Array:
    """(runs, subjects): all subjects and then, to tune the threshold, all but each fold."""
    weight = design.stack.weight
    if not tunes_threshold:
        return weight[None]
    if len(np.unique(design.sample.units[weight > 0])) < THRESHOLD_FOLDS:
        raise ValueError("There are too few subjects or clusters to tune the threshold. Give threshold=.")
    left_out = np.arange(-1, THRESHOLD_FOLDS)[:, None]
    return weight * (design.folds(THRESHOLD_FOLDS, rng) != left_out)


def _tune_threshold(design: Design, weights: Array, means: Array, shares: Array) -> pd.DataFrame:
    """The held-out deviance of each threshold, from the runs that each left out a fold."""
    stack = design.stack
    folded = replace(stack.merged(), fold=np.argmax(weights < stack.weight, axis=0))
    fold_weight = stack.family.score_weights(folded)
    constants = stack.family.loss_constants(folded)[1:]
    held_out = np.empty((len(THRESHOLDS), len(weights)))
    for k, weight in enumerate(weights):
        own_weight, tilt = split_weights(weight[None] if stack.tilt is None else weight * stack.tilt)
        training = replace(stack, weight=own_weight, tilt=tilt)
        inside = [np.repeat(passes(shares[k], threshold), design.layout.widths) for threshold in THRESHOLDS]
        coef = np.array([with_intercept(training, means[k] * columns) for columns in inside])
        found = stack.family.gradients(folded, coef[..., None], np.full(len(coef), k, np.intp), stack.table)
        held_out[:, k] = 2 * (found.held_out_loss[:, 0] + constants[k]) / (fold_weight[k] + 1e-300)
    mean, se = tuning.cv_curve(held_out, fold_weight)
    return pd.DataFrame({"cv_mean": mean, "cv_se": se}, index=pd.Index(THRESHOLDS, name="threshold"))


def _chosen(design: Design, mean: Array, share: Array, threshold: float) -> Array:
    if threshold:
        chosen = passes(share, threshold)
    else:  # the paper's variant without stability selection, in units of the outcome's spread
        stack = design.stack
        unit = 1.0
        if design.family.link == Identity():
            unit = np.sqrt(np.cov(stack.y.ravel(), aweights=np.tile(stack.weight, design.m)))
        chosen = contribution_sizes(stack, mean) > unit / stack.observations
    # A term can be stable at small alphas and yet be in none of the tuned fits.
    return chosen & np.logical_or.reduceat(mean != 0, design.layout.starts[:-1])


class MIRLResults(ResampledResults):
    """A random lasso. It has everything of `ResampledResults`, and the following.

    Attributes
    ----------
    importance : Series
        By term, the size of its mean standardised coefficient in the first stage.
    raw_params : Series
        The mean coefficients of the second stage, before the threshold.
    threshold_cv : DataFrame or None
        The held-out deviance of each threshold (``cv_mean`` and ``cv_se``), if it was tuned.
    """

    def __init__(
        self, selection: Selection, vote: Vote, threshold: float, importance: Array, curve: pd.DataFrame | None
    ) -> None:
        super().__init__(selection, vote.share, threshold)
        design = selection.design
        raw = vote._replace(chosen=np.ones_like(vote.chosen)).coef(design)
        self.importance = self._core.by_term(importance)
        self.raw_params = pd.Series(design.in_units(raw), index=design.layout.names)
        self.threshold_cv = curve


class MIRL(ImputingSelector):
    """The multiple imputation random lasso with stability selection (Liu et al., 2016).

    It takes imputations or one incomplete table. Create it with `from_formula`, or from arrays as described for
    `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> model = mp.MIRL.from_formula("np.log(bili) ~ age + sex + trt + platelet + copper + ast", mp.datasets.load_pbc())
    >>> res = model.fit(bootstraps=10, threshold=0.9, rng=0)
    >>> sorted(res.importance.nlargest(2).index)
    ['ast', 'copper']
    """

    def fit(
        self,
        *,
        m: int = 5,
        bootstraps: int = 50,
        threshold: float | None = None,
        penalty: str = "lasso",
        concavity: float | None = None,
        L1_wt: float = 1.0,
        tune: str = "1se",
        folds: int = 5,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> MIRLResults:
        """Measure each term's importance, fit lassos to random halves of the terms, and keep the stable ones.

        Parameters
        ----------
        m : int
            The number of imputations of an incomplete table. Given imputations are all used.
        bootstraps : int
            The samples from each imputation, in each of the two stages.
        threshold : float, optional
            The selection probability that a term needs. By default it is chosen from 0.5 to 0.9 by four-fold
            cross-validation, which takes five times as long. 0 keeps the terms whose standardised estimate exceeds
            1 / n.
        penalty, concavity, L1_wt, tune, folds, rng, n_jobs, progress
            As in `BootstrapLasso.fit`.

        Returns
        -------
        MIRLResults
        """
        options = MIRLOptions(
            m=m,
            bootstraps=bootstraps,
            threshold=threshold,
            penalty=penalty,
            concavity=concavity,
            L1_wt=L1_wt,
            tune=tune,
            folds=folds,
        )
        return self._run(options, Run(rng, n_jobs, progress))

    def _run(self, options: MIRLOptions, run: Run) -> MIRLResults:
        notes = Notes()
        for_imputing, for_folds, for_importance, for_stability = _checks.streams(run.rng, 4)
        design = SelfImputation(self._core).design(options.m, replace(run, rng=for_imputing))
        resampler = make_resampler(design, notes, options, options.folds)
        order = resampler.imputation_order().tolist()
        weights = _run_weights(design, options.threshold is None, for_folds)
        each = design.m * options.bootstraps

        def lassos(stage: _Stage, seed: np.random.Generator, label: str) -> list[list[Lasso]]:
            """The fits of each run."""
            streams = _checks.streams(seed, len(weights) * each)
            tasks = [(i // each, order[i % design.m], stream) for i, stream in enumerate(streams)]
            fits = run_jobs(_job, stage, tasks, run.n_jobs, run.progress, label, is_light(design))
            note_trouble(design, fits, options, notes)
            return [fits[first : first + each] for first in range(0, len(fits), each)]

        def mean_coef(runs: list[list[Lasso]]) -> Array:
            return np.array([np.mean([fit.coef for fit in fits], axis=0) for fits in runs])

        first_stage = lassos(_Stage(resampler, weights), for_importance, "Importance")
        with threads(1):
            importance = np.array([contribution_sizes(design.stack, mean) for mean in mean_coef(first_stage)])
            grid = resampler.grid()
        second_stage = lassos(_Stage(resampler, weights, importance, grid), for_stability, "Random lassos")
        means = mean_coef(second_stage)
        counts = [np.sum([np.asarray(fit.on_path) for fit in fits], axis=0) for fits in second_stage]
        shares = np.max(counts, axis=1) / each  # by run and term, at the term's best alpha

        curve = None
        threshold = options.threshold
        with threads(1):
            if threshold is None:
                curve = _tune_threshold(design, weights[1:], means[1:], shares[1:])
                threshold = float(THRESHOLDS[tuning.within_one_se(*curve.to_numpy().T, THRESHOLDS)])
            vote = Vote(means[0], shares[0], _chosen(design, means[0], shares[0], threshold))
        if options.tune == "1se" and not (vote.chosen & ~design.kept).any():
            notes.append(
                'Nothing was selected with lassos tuned by the one-standard-error rule; tune="min" takes more.'
            )

        record = RandomLassoRecord(
            **each_fit(resampler),
            threshold=threshold,
            bootstraps=options.bootstraps,
            threshold_folds=None if curve is None else THRESHOLD_FOLDS,
        )
        selection = Selection(
            model=self,
            options=options,
            design=design,
            coef=vote.coef(design),
            chosen=vote.chosen,
            notes=notes,
            record=record,
        )
        return MIRLResults(selection, vote, threshold, importance[0], curve)
