"""The sorted-L1 penalty on the stacked imputations."""

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array, PerRow, Seed
from ...fitting.options import Run
from ...results.selection import Selector
from ...solvers.basis import Basis
from ...solvers.slope import SortedL1, bh_sequence
from .penalised_options import PenalisedOptions
from .penalised_results import PathResults, PenalisedResults, path_only
from .search import Search
from .shrinkage import Shrinkage


class SortedShrinkage(Shrinkage):
    """The sorted-L1 penalty on the stack."""

    def penalty(self, basis: Basis, mix: float, adaptive_weights: Array) -> SortedL1:
        design = self.design
        options = self.options
        weight = design.penalty_factor * np.sqrt(design.widths)
        count = int(np.count_nonzero(weight))
        lam = bh_sequence(count, options.fdr) if options.lambdas is None else np.asarray(options.lambdas)
        if len(lam) != count:
            raise ValueError(f"lambdas has {len(lam)} values, but {count} terms are penalised.")
        return SortedL1(basis.starts, weight, lam)

    @property
    def drops_duplicates(self) -> bool:
        return False  # SLOPE shares an effect equally between copies.


class StackedSLOPE(Selector):
    """SLOPE with one set of coefficients for all imputations: the larger a term, the more it is penalised.

    Create it with `from_formula`, or from arrays as described for `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> model = mp.StackedSLOPE.from_formula("albumin ~ age + sex + bili + chol + edema", data)
    >>> model.fit(alpha=0.025).selected
    ['edema', 'age', 'bili']
    """

    def fit(
        self,
        *,
        alpha: float | None = None,
        fdr: float = 0.1,
        lambdas: ArrayLike | None = None,
        downweight_missing: bool = False,
        tune: str = "1se",
        folds: int | PerRow = 5,
        repeats: int = 1,
        alphas: ArrayLike | None = None,
        tol: float = 1e-5,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PenalisedResults:
        """Tune the penalty and fit.

        Parameters
        ----------
        fdr : float
            Shapes the sequence of penalties. With a tuned ``alpha`` it does not bound the false discovery rate.
        lambdas : array_like, optional
            A sequence to use instead: a value for each penalised term, never rising.
        alpha, downweight_missing, tune, folds, repeats, alphas, tol, rng, n_jobs, progress
            As in `StackedElasticNet.fit`.

        Returns
        -------
        PenalisedResults
        """
        options = PenalisedOptions(
            alpha=alpha,
            fdr=fdr,
            lambdas=lambdas,
            downweight_missing=downweight_missing,
            tune=tune,
            folds=folds,
            repeats=repeats,
            alphas=alphas,
            tol=tol,
        )
        return self._run(options, Run(rng, n_jobs, progress))

    def _run(self, options: PenalisedOptions, run: Run) -> PenalisedResults:
        return PenalisedResults(Search(self, options, run, SortedShrinkage), "slope")

    def fit_path(
        self,
        alphas: ArrayLike | None = None,
        *,
        fdr: float = 0.1,
        lambdas: ArrayLike | None = None,
        downweight_missing: bool = False,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PathResults:
        """Fit at every alpha of a grid, without choosing one. The options are those of `fit`.

        Returns
        -------
        PathResults
        """
        options = PenalisedOptions(
            fdr=fdr, lambdas=lambdas, downweight_missing=downweight_missing, alphas=alphas, tol=tol
        )
        return path_only(Search(self, options, Run(None, n_jobs, progress), SortedShrinkage, scored=False))
