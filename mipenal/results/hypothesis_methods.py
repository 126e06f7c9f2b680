"""The tests that pooled results offer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _checks
from ..formula.coefficient_names import matching_positions
from ..pooling import combined
from .hypotheses import TEST_COLUMNS, FTest, Hypothesis, TTest, combination_name
from .pooled_core import PooledEstimates


class HypothesisTests:
    _core: PooledEstimates

    def t_test(self, r_matrix: Hypothesis, *, exponentiate: bool = False) -> TTest:
        """Test linear combinations of the coefficients, each on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"x1 = x2, x3 = 1"``, a matrix R for R @ params = 0, or (R, q).
        exponentiate : bool
            Let the tables give each combination and its interval as an odds or rate ratio.

        Returns
        -------
        TTest
        """
        matrix, values, estimates, covariances = self._core.combinations(r_matrix)
        names = [combination_name(*row, [str(name) for name in self._core.index]) for row in zip(matrix, values)]
        pooled = replace(self._core.pool(estimates, np.einsum("djj->dj", covariances)), null=values)
        exponentiate = _checks.flag("exponentiate", exponentiate)
        others = [self._core.names[other.position] for other in self._core.others if matrix[:, other.position].any()]
        if others and exponentiate:
            raise ValueError(
                f"{_checks.listing(others)} is no coefficient, so its exponential is no ratio. Leave out "
                "exponentiate=True; summary() gives it on its own scale."
            )
        return TTest(names, pooled, "exp(coef)" if others else self._core.source.record.ratio_name, exponentiate)

    def wald_test(self, r_matrix: Hypothesis, method: str = "D1") -> FTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.
        method : {"D1", "D2"}
            See `compare_test`.

        Returns
        -------
        FTest
        """
        _, values, estimates, covariances = self._core.combinations(r_matrix)
        return self._core.wald(_checks.choice("method", method, ("D1", "D2")), estimates - values, covariances)

    def f_test(self, r_matrix: Hypothesis, method: str = "D1") -> FTest:
        """The same as `wald_test`, whose statistic is an F."""
        return self.wald_test(r_matrix, method)

    def wald_test_terms(self, method: str = "D1") -> pd.DataFrame:
        """Test each term of the model, with all its columns together.

        Parameters
        ----------
        method : {"D1", "D2", "D3", "D4"}
            See `compare_test`.

        Returns
        -------
        DataFrame
            A row per term, with ``statistic``, ``df_num``, ``df_denom`` and ``pvalue``.
        """
        method = _checks.choice("method", method, combined.METHODS)
        terms = self._core.source.terms()
        tests = [vars(self._core.test_zero(method, positions)) for positions in terms.values()]
        return pd.DataFrame(tests, index=list(terms), columns=TEST_COLUMNS)

    def compare_test(self, restricted: "HypothesisTests", method: str = "D1") -> FTest:
        """Test this model against a smaller one, fitted to the same imputations.

        Parameters
        ----------
        restricted : PooledResults
            Its coefficients must be among this model's.
        method : {"D1", "D2", "D3", "D4"}
            The Wald test on the pooled estimates, the combination of each imputation's Wald statistic, or a
            pooled likelihood ratio: Meng and Rubin's D3, or Chan and Meng's D4, which fits the stacked imputations.
            Those two need a true likelihood: no weights, clusters or robust covariance.

        Returns
        -------
        FTest
        """
        method = _checks.choice("method", method, combined.METHODS)
        if not isinstance(restricted, HypothesisTests):
            raise TypeError(f"restricted must be pooled results, not {type(restricted).__name__}.")
        full = self._core
        smaller = restricted._core
        shared = matching_positions(smaller.names, full.names)
        if len(extra := smaller.index[shared < 0]):
            raise ValueError(
                f"The models are not nested: only the restricted one has {_checks.listing(extra)}. "
                "Call compare_test on the larger model, and spell shared terms alike in both."
            )
        if len(smaller.names) == len(full.names):
            raise ValueError("The models have the same coefficients, so there is no nested model to test.")
        alike = type(smaller.source) is type(full.source) and smaller.m == full.m
        if not (alike and smaller.source.nobs == full.source.nobs and full.source.same_data(smaller.source)):
            raise ValueError(
                "The models are not nested: they differ in their imputations, outcome, family, weights or offset."
            )
        return full.test_zero(method, np.setdiff1d(np.arange(len(full.names)), shared), smaller.source)
