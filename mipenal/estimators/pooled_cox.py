"""A given Cox model, fitted to every imputation and pooled."""

import numpy as np

from .._parallel import threads
from ..design.specification import Specification
from ..fitting.fits import DesignFits
from ..fitting.model import Model
from ..results.from_fits import pool_fits
from ..results.pooled_survival import PooledCoxResults


class PooledCox(Model):
    """A proportional hazards model, fitted to every imputation and pooled by Rubin's rules.

    Create it with `from_formula` and ``Surv(time, event)`` or ``Surv(start, stop, event)`` on the left, or from arrays
    with ``status=`` as described for `Model`. It takes no ``keep`` or ``penalty_factor``.

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> res = mp.PooledCox.from_formula("Surv(time, status == 'dead') ~ age + np.log(copper)", data).fit()
    >>> list(res.params.index)
    ['age', 'np.log(copper)']
    """

    _refused = ("keep", "penalty_factor")
    _way_round = " It fits every term. To choose among them, use a selector such as StackedElasticNet."

    @classmethod
    def _check_outcome(cls, spec: Specification) -> None:
        if spec.formula.survival is None:
            raise ValueError(
                "PooledCox needs a survival outcome: write 'Surv(time, event) ~ x' or, with arrays, give status=."
            )

    def fit(
        self, *, cov_type: str | None = None, df_method: str = "barnard-rubin", n_jobs: int | None = None
    ) -> PooledCoxResults:
        """Fit and pool.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "jackknife"}, optional
            As in `PooledGLM.fit`. The robust ones are built from score residuals.
        df_method, n_jobs
            As in `PooledGLM.fit`. The events take the place of the subjects in the degrees of freedom.

        Returns
        -------
        PooledCoxResults

        Raises
        ------
        ValueError
            If a column is constant or collinear, or there are no more events than columns.

        Warns
        -----
        SeparationWarning
            If the likelihood has no maximum, as when a level has no events.
        DataWarning
            As in `PooledGLM.fit`.
        """
        design = self._core.design
        covariance = design.covariance(cov_type)
        with threads(n_jobs):
            fits = DesignFits(design, np.arange(len(design.term_names)), covariance, model=self)
        fits.warn()
        results = pool_fits(fits, df_method)
        assert isinstance(results, PooledCoxResults)
        return results
