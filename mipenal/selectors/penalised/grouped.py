"""The grouped lasso: coefficients of their own in each imputation, selected together."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._typing import Array, PerRow, Seed
from ...fitting.diagnostics import require_every_level
from ...fitting.options import Run
from ...results.selection import Selector
from ...solvers.basis import Basis
from ...solvers.path import Path, PathSolver
from ...solvers.penalties import ElasticNet
from ...solvers.stack import Stack
from ...solvers.unpenalised import unpenalised_fit
from .penalised_options import PenalisedOptions
from .penalised_results import PathResults, PenalisedResults, path_only
from .search import Search
from .shrinkage import Shrinkage


class GroupedResults(PenalisedResults):
    """A grouped lasso. It has everything of `PenalisedResults`; `params` is the mean over the imputations."""

    @property
    def params_by_imputation(self) -> pd.DataFrame:
        """The coefficients in the data's units, a row per imputation."""
        return pd.DataFrame(self._core.design.in_units(self._by_copy), columns=self._core.design.layout.names)


class GroupShrinkage(Shrinkage):
    """Each imputation has coefficients of its own, and a term's are one group."""

    def arrange(self, stack: Stack) -> Stack:
        if stack.family.equation_names:  # one copy's infinite intercept would be that of their mean too
            require_every_level(self.design)
        return stack

    def penalty(self, basis: Basis, mix: float, adaptive_weights: Array) -> ElasticNet:
        # The solver sums the imputations' losses, so it sees m times the objective.
        l1 = self.penalty_factor * adaptive_weights * np.sqrt(basis.ranks * self.design.m)
        return self._shaped(ElasticNet(basis.starts, l1, np.zeros(len(l1)), shared=basis.shared))

    def complexity(self, solver: PathSolver, path: Path, columns: Array) -> tuple[Array, int]:
        """Chen and Wang's degrees of freedom: a term's m - 1 further copies count by how little they are shrunk."""
        design = self.design
        sizes = solver.basis.sizes(path.coef)
        disjoint = solver.basis.disjoint
        unshrunk = disjoint.sizes(unpenalised_fit(solver.stack, disjoint))
        shares = np.divide(sizes, unshrunk, out=np.zeros(sizes.shape), where=unshrunk > 0)
        further = (design.m - 1) * shares[:, design.candidates] @ disjoint.ranks[design.candidates]
        return columns + further, design.sample_size * design.m


class GroupedLasso(Selector):
    """A lasso that fits each imputation on its own, but keeps or drops a term in all of them together.

    This is Chen and Wang's (2013) MI-LASSO with ``tune="bic"``, and Du et al.'s (2022) GLASSO and GaLASSO. Create
    it with `from_formula`, or from arrays as described for `Model`.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> res = mp.GroupedLasso.from_formula("albumin ~ age + bili + chol", data).fit(tune="bic")
    >>> res.params_by_imputation.shape
    (10, 4)
    """

    def fit(
        self,
        *,
        alpha: float | None = None,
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
    ) -> GroupedResults:
        """Tune the penalty and fit. The options are those of `StackedElasticNet.fit`.

        Returns
        -------
        GroupedResults
        """
        options = PenalisedOptions(
            alpha=alpha,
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

    def _run(self, options: PenalisedOptions, run: Run) -> GroupedResults:
        return GroupedResults(Search(self, options, run, GroupShrinkage), "grouped")

    def fit_path(
        self,
        alphas: ArrayLike | None = None,
        *,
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
        """Fit at every alpha of a grid, as `StackedElasticNet.fit_path` does.

        Returns
        -------
        PathResults
        """
        options = PenalisedOptions(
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
        return path_only(Search(self, options, Run(rng, n_jobs, progress), GroupShrinkage, scored=False))
