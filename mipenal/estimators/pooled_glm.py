"""A given generalised linear model, fitted to every imputation and pooled."""

from dataclasses import replace

import numpy as np

from .. import _checks
from .._parallel import threads
from ..design.design import Design
from ..design.specification import Specification
from ..exceptions import quiet
from ..families.firth import with_firth
from ..fitting.fits import DesignFits
from ..fitting.model import Model
from ..results.from_fits import pool_fits
from ..results.pooled import PooledResults
from ..solvers.covariance import Covariance


class PooledGLM(Model):
    """A generalised linear model, fitted to every imputation and pooled by Rubin's rules.

    Create it with `from_formula`, or from arrays as described for `Model`. It takes no ``keep`` or
    ``penalty_factor``.

    The families, each with its links and the default first, are:

    - ``"gaussian"``: ``"identity"`` or ``"log"``
    - ``"binomial"``: ``"logit"``, ``"probit"``, ``"cloglog"``, ``"log"`` or ``"identity"``
    - ``"poisson"`` and ``"gamma"``: ``"log"`` or ``"identity"``
    - ``"quasipoisson"`` and ``"negative_binomial"``: ``"log"``
    - ``"ordinal"``, for ordered categories or numbers: ``"logit"`` (proportional odds), ``"probit"`` or ``"cloglog"``
    - ``"multinomial"``, for levels without an order: ``"logit"``

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_nhefs(imputed=True)
    >>> res = mp.PooledGLM.from_formula("death ~ age + sex + sbp", data, family="binomial").fit()
    >>> list(res.params.index)
    ['Intercept', 'sex[T.female]', 'age', 'sbp']
    """

    _refused = ("keep", "penalty_factor")
    _way_round = " It fits every term. To choose among them, use a selector such as StackedElasticNet."
    _needs_intercept = False
    _takes_repeats = True

    @classmethod
    def _check_outcome(cls, spec: Specification) -> None:
        if spec.formula.survival is not None:
            raise ValueError(f"PooledGLM cannot model {spec.formula.outcome.name}. Use PooledCox.")

    def fit(
        self,
        *,
        cov_type: str | None = None,
        df_method: str = "barnard-rubin",
        firth: bool = False,
        n_jobs: int | None = None,
    ) -> PooledResults:
        """Fit and pool.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "jackknife"}, optional
            The covariance within each imputation. The default is ``"cluster"`` with ``groups``, else ``"HC0"``
            with ``weights`` or for a Poisson model of a 0/1 outcome without an offset, else ``"nonrobust"``.
            ``"jackknife"`` refits without each cluster in turn, which is safer with few clusters.
        df_method : {"barnard-rubin", "rubin"}
            Small-sample or large-sample degrees of freedom.
        firth : bool
            For logistic regression, maximise Firth's penalised likelihood. Its estimates have less bias with few
            events, and are finite under separation. It takes no robust covariance.
        n_jobs : int, optional
            The number of threads; by default as many as NumPy's BLAS uses.

        Returns
        -------
        PooledResults

        Raises
        ------
        ValueError
            If a column is constant or collinear with others, or there are no more subjects than columns.

        Warns
        -----
        SeparationWarning
            If the likelihood has no maximum.
        ConvergenceWarning
            If it was not reached, or lies where a mean is at the end of its range, as a risk of 1 is.
        DataWarning
            If there are few clusters, or a robust standard error rests on too few subjects. Where one alone decides
            the coefficient, it is NaN. Also if a dispersion is zero, or a Poisson model's counts are overdispersed.
        """
        design = self._core.design
        covariance = design.covariance(cov_type)
        if _checks.flag("firth", firth):
            design = self._with_firth(covariance)
        with threads(n_jobs):
            fits = DesignFits(design, np.arange(len(design.term_names)), covariance, model=self)
        fits.warn()
        return pool_fits(fits, df_method)

    def _with_firth(self, covariance: Covariance) -> Design:
        spec = replace(self._core.spec, family=with_firth(self._core.spec.family))
        if covariance.kind != "nonrobust":
            raise ValueError(
                "firth=True takes no robust covariance, which weights, clusters and surveys need: a level without "
                "events has no residuals, so it would seem to be known exactly. Leave it out, and merge rare levels."
            )
        with quiet(), threads(1):  # the model has given its warnings
            design = Design(spec, self.data)
        design.knot_cautions = self._core.design.knot_cautions
        return design
