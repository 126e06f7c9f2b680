"""What pooled results offer for an ordinal outcome."""

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import threads
from .._typing import Array
from ..fitting.ordinal_fit import OrdinalFit
from ..pooling import combined
from .hypotheses import TEST_COLUMNS, FTest
from .pooled_core import PooledEstimates

LOST_POWER = "Gaps were filled by models that may hide a difference between the cuts, which costs this test power."


def _test_of_scores(core: PooledEstimates, method: str, scores: Array, covariances: Array) -> FTest:
    """A covariance of q scores from clusters with d degrees of freedom gets Hotelling's F(q, d - q + 1)."""
    if core.source.clusters is not None and (left := core.df_complete - scores.shape[1] + 1) > 0:
        test = combined.wald(method, scores, covariances * core.df_complete / left, left, core.is_small_sample)
        return FTest.of(method, test)
    return core.wald(method, scores, covariances)


class OrdinalMethods:
    _core: PooledEstimates

    def _ordinal_fit(self, wanted: str) -> OrdinalFit:
        if (fit := self._core.ordinal_fit) is None:
            raise AttributeError(f"{wanted} needs the results of PooledGLM with family='ordinal'.")
        return fit

    @property
    def thresholds(self) -> pd.DataFrame:
        """The thresholds of an ordinal model, pooled by Rubin's rules. They are not among the `params`.

        The row ``"mild|severe"`` is the t in logit P(outcome <= mild) = t - x @ params, as in R's ``polr`` and Stata's
        ``ologit``. The columns are ``estimate``, ``std err``, the 95% limits ``lower`` and ``upper``, and ``fmi``.
        """
        self._ordinal_fit("thresholds")
        frame = self._core.other_estimates(0.05).frame.rename(columns={"coef": "estimate"})
        return frame[["estimate", "std err", "lower", "upper", "fmi"]]

    def test_proportional_odds(self, method: str = "D1") -> pd.DataFrame:
        """Test whether each term of an ordinal model has the same effect at every cut of the scale.

        In each imputation this is the score test of giving that term, alone, a coefficient for each threshold. With
        weights, clusters or a survey, the variance of the score is the robust one. A small p-value says that one odds
        ratio averages several; in a large study it may do so harmlessly, so look at a logistic model for each cut.

        Parameters
        ----------
        method : {"D1", "D2"}
            How the imputations are combined: by their scores, or by their test statistics.

        Returns
        -------
        DataFrame
            With the rows and columns of `wald_test_terms`.

        See Also
        --------
        thresholds

        References
        ----------
        Peterson, B. and Harrell, F. E. (1990). Partial proportional odds models for ordinal response variables.
        *Applied Statistics* 39, 205-217.

        Examples
        --------
        >>> import mipenal as mp
        >>> data = mp.datasets.load_pbc(imputed=True)
        >>> res = mp.PooledGLM.from_formula("stage ~ age + albumin", data, family="ordinal").fit()
        >>> res.test_proportional_odds()["df_num"].tolist()
        [2, 2]
        """
        fit = self._ordinal_fit("test_proportional_odds")
        method = _checks.choice("method", method, ("D1", "D2"))
        core = self._core
        terms = core.source.terms()
        with threads(1):
            found = fit.scores_of_freeing(list(terms.values()))
        tests = []
        for positions, (scores, covariances) in zip(terms.values(), found):
            if core.withheld[positions].any():
                covariances[:] = np.nan
            tests.append(vars(_test_of_scores(core, method, scores, covariances)))
        frame = pd.DataFrame(tests, index=list(terms), columns=TEST_COLUMNS)
        if core.m > 1:
            frame.attrs["note"] = LOST_POWER
        return frame
