"""A lasso in each imputation, then a vote."""

from dataclasses import dataclass

from ... import _checks
from ..._parallel import run_jobs
from ..._typing import Array, PerRow, Seed
from ...fitting.notes import Notes
from ...fitting.options import Run
from ...report.selection_records import SeparateRecord
from ...results.selection import Selector
from ...results.selection_core import Selection
from ...solvers.resampling import Lasso, Resampler
from .resampled_results import ResampledResults
from .votes import VotingOptions, each_fit, is_light, make_resampler, tally


@dataclass(frozen=True, kw_only=True)
class SeparateOptions(VotingOptions):
    threshold: float
    folds: int | PerRow

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(threshold=_checks.number("threshold", self.threshold, 0, 1))


def _job(shared: tuple[Resampler, Array], d: int) -> Lasso:
    resampler, folds = shared
    return resampler.lasso(d, resampler.stack.weight, folds)


class SeparateLasso(Selector):
    """A cross-validated lasso in each imputation, and a vote among them (after Wood et al., 2008).

    Create it with `from_formula`, or from arrays as described for `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> res = mp.SeparateLasso.from_formula("albumin ~ sex + bili + edema", data).fit(rng=0)
    >>> float(res.selection_probability["bili"])
    1.0
    """

    def fit(
        self,
        *,
        threshold: float = 0.5,
        penalty: str = "lasso",
        concavity: float | None = None,
        L1_wt: float = 1.0,
        tune: str = "1se",
        folds: int | PerRow = 5,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ResampledResults:
        """Fit and vote. `params` are the mean lasso coefficients of the terms that pass.

        Parameters
        ----------
        threshold : float
            The share of the imputations that must select a term: 0 means any, and 1 all.
        tune : {"1se", "min"}
            How each lasso is tuned.
        folds : int or array_like
            The number of folds, or one label per subject. All imputations share them.
        penalty, concavity, L1_wt, rng, n_jobs, progress
            As in `BootstrapLasso.fit`.

        Returns
        -------
        ResampledResults
        """
        options = SeparateOptions(
            threshold=threshold, penalty=penalty, concavity=concavity, L1_wt=L1_wt, tune=tune, folds=folds
        )
        return self._run(options, Run(rng, n_jobs, progress))

    def _run(self, options: SeparateOptions, run: Run) -> ResampledResults:
        design = self._core.design
        notes = Notes()
        labels = design.folds(options.folds, _checks.generator(run.rng))
        notes.lone_levels(design.stack, [labels])
        resampler = make_resampler(design, notes, options, int(labels.max()) + 1)
        fits = run_jobs(
            _job, (resampler, labels), range(design.m), run.n_jobs, run.progress, "Lassos", is_light(design)
        )
        vote = tally(design, fits, options, options.threshold, notes)
        record = SeparateRecord(**each_fit(resampler), threshold=options.threshold)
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
