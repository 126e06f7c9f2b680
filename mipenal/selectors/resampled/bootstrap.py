"""The lasso on imputed bootstrap samples."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import pandas as pd

from ... import _checks
from ..._parallel import run_jobs
from ..._typing import Array, Seed
from ...design.design import Design
from ...design.model_rows import model_columns
from ...fitting.notes import Notes
from ...fitting.options import Run
from ...imputation.bootstrap_samples import imputed_sample
from ...imputation.encoded_table import Table as ImputationTable
from ...report.selection_records import BootstrapRecord
from ...results.selection_core import Selection
from ...solvers.resampling import Lasso, Resampler
from ..imputing import ImputingSelector, SelfImputation
from .resampled_results import ResampledResults
from .votes import VotingOptions, each_fit, is_light, make_resampler, tally


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions(VotingOptions):
    bootstraps: int
    threshold: float
    weakness: float
    m: int
    folds: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(
            bootstraps=_checks.count("bootstraps", self.bootstraps),
            threshold=_checks.number("threshold", self.threshold, 0, 1),
            weakness=_checks.number("weakness", self.weakness, 0, 1, "(]"),
            m=_checks.count("m", self.m),
            folds=_checks.count("folds", self.folds, 2),
        )


@dataclass(frozen=True)
class _Samples:
    resampler: Resampler
    weakness: float
    incomplete: tuple[Design, ImputationTable] | None

    def imputed(self, design: Design, table: ImputationTable, rows: Array, rng: np.random.Generator) -> Resampler:
        """The resampler of some rows, which are imputed afresh."""
        frame = imputed_sample(table, rows, rng)
        where = "a bootstrap sample"
        x = model_columns(design.coding, frame, where, np.arange(len(design.term_names)))
        stack = design.stack.with_design(0, x - design.centre)
        response = stack.response.take(rows)
        if any(table.given[name].hasnans for name in [*design.spec.roles.outcome, *design.spec.roles.strata]):
            # Read beside the whole table, a sample without events is no error.
            everyone = np.arange(len(table.frame))
            both = pd.concat([design.data._core.frames[0], frame], ignore_index=True)
            response = design.spec.take(np.append(everyone, rows)).response({where: both})
            response = response.take(len(everyone) + np.arange(len(rows)))
        sample = replace(
            stack,
            response=response,
            offset=design.spec.take(rows).offsets({where: frame}),
            portion=None if stack.portion is None else stack.portion[rows],
            weight=(stack.weight * self.resampler.inflation)[rows],
        )
        leaks = self.resampler.leaks
        if leaks is not None:
            leaks = leaks * len(rows) / len(np.unique(rows))  # they are per subject, and the lasso counts the copies
        return replace(self.resampler, stack=sample, units=self.resampler.units[rows], leaks=leaks)


def _job(samples: _Samples, task: tuple[int, np.random.Generator]) -> Lasso:
    d, rng = task
    resampler = samples.resampler
    counts = resampler.bootstrap(rng)
    if samples.incomplete is None:
        weight = counts * resampler.stack.weight * resampler.inflation
    else:
        resampler = samples.imputed(*samples.incomplete, np.repeat(np.arange(len(counts)), counts), rng)
        weight = resampler.stack.weight
        d = 0
    weakened = rng.random(len(resampler.l1)) < 0.5
    return replace(resampler, l1=resampler.l1 / np.where(weakened, samples.weakness, 1)).lasso(d, weight, rng)


class BootstrapLasso(ImputingSelector):
    """The terms that a cross-validated lasso selects in most bootstrap samples (Long and Johnson, 2015).

    Given one incomplete table it imputes each sample once; given imputations it cycles through them. Create it with
    `from_formula`, or from arrays as described for `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> model = mp.BootstrapLasso.from_formula("np.log(bili) ~ age + copper + ast", mp.datasets.load_pbc())
    >>> model.fit(bootstraps=20, m=5, rng=0).selected
    ['copper', 'ast']
    """

    def fit(
        self,
        *,
        bootstraps: int = 100,
        threshold: float = 0.9,
        weakness: float = 1.0,
        m: int = 20,
        penalty: str = "lasso",
        concavity: float | None = None,
        L1_wt: float = 1.0,
        tune: str = "1se",
        folds: int = 5,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ResampledResults:
        """Resample, fit and vote. `params` are the mean lasso coefficients of the terms that pass.

        Parameters
        ----------
        bootstraps : int
            The number of samples, of subjects or of whole clusters.
        threshold : float
            The share of the samples that must select a term: 0 means any, and 1 all.
        weakness : float
            In each sample, each term's penalty is divided by this with probability one half. 1 gives BIBL, and a
            smaller value such as 0.5 gives BISS.
        m : int
            For an incomplete table, the imputations that serve `refit` and `predict`.
        penalty : {"lasso", "scad", "mcp"}
            The penalty of each fit. SCAD and MCP do not shrink large effects.
        concavity : float, optional
            Their shape, as in `StackedElasticNet.fit`.
        L1_wt : float
            The share of the penalty that selects, above 0 and at most 1. The rest is a ridge, which lets correlated
            terms enter together instead of splitting their votes.
        tune : {"1se", "min"}
            How each lasso is tuned.
        folds : int
            The folds of each lasso. The copies of a subject share one.
        rng : int or Generator, optional
            One seed gives one answer, whatever ``n_jobs`` is.
        n_jobs : int, optional
            The number of workers, or -1 for every core. Small problems use processes, and by default one; large ones
            use threads. ``joblib.parallel_config`` can move the work to a cluster.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds in a terminal or notebook.

        Returns
        -------
        ResampledResults
        """
        options = BootstrapOptions(
            bootstraps=bootstraps,
            threshold=threshold,
            weakness=weakness,
            m=m,
            penalty=penalty,
            concavity=concavity,
            L1_wt=L1_wt,
            tune=tune,
            folds=folds,
        )
        return self._run(options, Run(rng, n_jobs, progress))

    def _run(self, options: BootstrapOptions, run: Run) -> ResampledResults:
        notes = Notes()
        for_imputing, *streams = _checks.streams(run.rng, 1 + options.bootstraps)
        imputation = SelfImputation(self._core)
        design = imputation.design(options.m, replace(run, rng=for_imputing))
        resampler = make_resampler(design, notes, options, options.folds)
        samples = _Samples(
            resampler, options.weakness, None if imputation.table is None else (design, imputation.table)
        )
        tasks = list(zip(cycle(resampler.imputation_order().tolist()), streams))
        fits = run_jobs(_job, samples, tasks, run.n_jobs, run.progress, "Samples", is_light(design))
        vote = tally(design, fits, options, options.threshold, notes)

        record = BootstrapRecord(
            **each_fit(resampler),
            threshold=options.threshold,
            bootstraps=options.bootstraps,
            weakness=options.weakness,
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
        return ResampledResults(selection, vote.share, options.threshold)
