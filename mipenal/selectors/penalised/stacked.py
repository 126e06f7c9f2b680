"""The stacked lasso and elastic net."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..._typing import PerRow, Seed
from ...fitting.options import Run
from ...results.selection import Selector
from .penalised_options import PenalisedOptions
from .penalised_results import PathResults, PenalisedResults, path_only
from .search import Search


class StackedElasticNet(Selector):
    """A lasso or elastic net with one set of coefficients for all imputations (Du et al., 2022).

    It minimises the mean loss over the stacked imputations plus a penalty on the size of each term. Create it with
    `from_formula`, or from arrays as described for `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> model = mp.StackedElasticNet.from_formula("albumin ~ age + sex + bili + chol + edema", data)
    >>> model.fit(alpha=0.05).selected
    ['edema', 'age', 'bili']
    """

    def fit(
        self,
        *,
        alpha: float | None = None,
        L1_wt: float | Sequence[float] = 1.0,
        penalty: str = "lasso",
        concavity: float | None = None,
        adaptive: bool = False,
        gamma: float | None = None,
        nested: bool = False,
        relax: bool = False,
        hierarchy: bool = False,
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
        alpha : float, optional
            The strength of the penalty on standardised terms. By default it is tuned.
        L1_wt : float or list of float
            The lasso's share of the penalty, from 0 (ridge) to 1 (lasso). A list is tuned over.
        penalty : {"lasso", "scad", "mcp"}
            SCAD (Fan and Li, 2001) and MCP (Zhang, 2010) take the lasso's place. They start like it and level off, so
            that large effects are not shrunk. The fit is the local minimum that is reached down the default grid.
        concavity : float, optional
            The size of a standardised term, in multiples of its alpha, beyond which it is not shrunk: above 2 for SCAD
            (by default 3.7), and above 1 for MCP (3). The larger it is, the nearer they are to the lasso.
        adaptive : bool
            Fit twice, and the second time penalise most the terms that were smallest. The first fit is always
            tuned by ``tune`` on its own grid; ``alpha`` and ``alphas`` apply to the second.
        gamma : float, optional
            The exponent of the adaptive weights. By default it grows with the number of columns.
        nested : bool
            Find the adaptive weights again inside each fold, so that the held-out rows have no part in them. The
            tuning curve is then honest, and fewer noise terms are chosen. It needs three or more folds.
        hierarchy : bool
            Take an interaction only together with its main effects and other lower-order terms (Lim and Hastie, 2015).
            If the formula has them all, the fit does not depend on zero points or reference levels.
        relax : bool
            Undo part of the shrinkage (Meinshausen, 2007): the fit is phi times the penalised one, plus 1 - phi times
            the unpenalised fit of its terms. ``tune`` chooses phi among 0, 0.25, 0.5, 0.75 and 1, also when ``alpha``
            is given. It usually needs fewer terms to predict as well.
        downweight_missing : bool
            Weight each subject by the share of its predictors that were observed.
        tune : {"1se", "min", "bic", "aic"}
            The strongest penalty within one standard error of the best cross-validated deviance, that best, or an
            information criterion.
        folds : int or array_like
            The number of folds, or one label per subject. Folds hold whole subjects and whole clusters.
        repeats : int
            Deal the folds so many times and average the curves, so that the choice depends less on ``rng``. The
            standard error stays that of one cross-validation. ``folds`` must be a number.
        alphas : array_like, optional
            The grid to tune over. By default, 100 values down from the smallest that selects nothing.
        tol : float
            The largest violation of the optimality conditions along the path, relative to the largest gradient of
            the null fit. The final fit meets a thousandth of it.
        rng : int or Generator, optional
            Seeds the folds.
        n_jobs : int, optional
            The number of threads; by default as many as NumPy's BLAS uses. It does not change the answer.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds in a terminal or notebook.

        Returns
        -------
        PenalisedResults
        """
        options = PenalisedOptions(
            alpha=alpha,
            L1_wt=L1_wt,
            penalty=penalty,
            concavity=concavity,
            adaptive=adaptive,
            gamma=gamma,
            nested=nested,
            relax=relax,
            hierarchy=hierarchy,
            downweight_missing=downweight_missing,
            tune=tune,
            folds=folds,
            repeats=repeats,
            alphas=alphas,
            tol=tol,
        )
        return self._run(options, Run(rng, n_jobs, progress))

    def _run(self, options: PenalisedOptions, run: Run) -> PenalisedResults:
        return PenalisedResults(Search(self, options, run), "stacked")

    def fit_path(
        self,
        alphas: ArrayLike | None = None,
        *,
        L1_wt: float = 1.0,
        penalty: str = "lasso",
        concavity: float | None = None,
        adaptive: bool = False,
        gamma: float | None = None,
        hierarchy: bool = False,
        downweight_missing: bool = False,
        tune: str = "1se",
        folds: int | PerRow = 5,
        repeats: int = 1,
        tol: float = 1e-5,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PathResults:
        """Fit at every alpha of a grid, without choosing one.

        The options are those of `fit`. ``tune``, ``folds``, ``repeats`` and ``rng`` serve only the first stage of an
        adaptive fit.

        Returns
        -------
        PathResults
        """
        options = PenalisedOptions(
            L1_wt=L1_wt,
            penalty=penalty,
            concavity=concavity,
            adaptive=adaptive,
            gamma=gamma,
            hierarchy=hierarchy,
            downweight_missing=downweight_missing,
            tune=tune,
            folds=folds,
            repeats=repeats,
            alphas=alphas,
            tol=tol,
        )
        return path_only(Search(self, options, Run(rng, n_jobs, progress), scored=False))
