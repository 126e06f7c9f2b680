"""The inside of pooled results."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from .._version import __version__
from ..fitting.few_clusters import check_joint_test
from ..fitting.fits import DesignFits
from ..fitting.ordinal_fit import OrdinalFit
from ..fitting.protocol import Source
from ..pooling import combined, rubin
from ..report.note import Note
from .hypotheses import FTest, Hypothesis, coefficient_frame, read_hypothesis
from .other_parameters import OtherEstimates, OtherParameter, pool_others

DF_METHODS = ("barnard-rubin", "rubin")


@dataclass(frozen=True, eq=False)
class PooledEstimates:
    """Each imputation's estimates, and the rules that pool them.

    Attributes
    ----------
    estimates : (imputations, coefficients)
    covariances : (imputations, coefficients, coefficients)
        NaN in the row and column of a coefficient whose standard error is withheld.
    version : str or None
        Of the package that made them, if it said.
    """

    estimates: Array
    covariances: Array
    names: Sequence[Hashable]
    df_complete: float
    df_method: str
    source: Source
    version: str | None = __version__

    @property
    def m(self) -> int:
        return len(self.estimates)

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index(self.names)

    @property
    def is_small_sample(self) -> bool:
        return self.df_method == "barnard-rubin"

    @property
    def has_small_sample_df(self) -> bool:
        """Whether Barnard and Rubin's rule was used, which takes finite degrees of freedom of complete data."""
        return self.is_small_sample and bool(np.isfinite(self.df_complete))

    def design_fits(self, refusal: str = "This needs a model from PooledGLM, PooledCox or a selector.") -> DesignFits:
        """The source, if it is one of ours. Fits that were given to `pool` raise a TypeError with the ``refusal``."""
        if not isinstance(self.source, DesignFits):
            raise TypeError(refusal)
        return self.source

    def pool(self, estimates: Array, variances: Array) -> rubin.Pooled:
        """Any (imputations, quantities) estimates, by the same rules as the coefficients."""
        return rubin.pool_scalars(estimates, variances, self.df_complete, self.is_small_sample)

    @cached_property
    def pooled(self) -> rubin.Pooled:
        return self.pool(self.estimates, np.einsum("djj->dj", self.covariances))

    @property
    def withheld(self) -> Array:
        """The coefficients without an estimate or without a standard error."""
        return np.isnan(self.pooled.se)

    @property
    def slopes(self) -> Array:
        return np.concatenate([np.empty(0, np.intp), *self.source.terms().values()])

    @property
    def others(self) -> Sequence[OtherParameter]:
        """The entries that are no coefficients. Only the fits that were given to `pool` have any."""
        return getattr(self.source, "others", ())

    @property
    def coefficients(self) -> Array:
        """The positions of intercepts and slopes."""
        return np.delete(np.arange(len(self.names)), [other.position for other in self.others])

    @property
    def unlisted(self) -> list[int]:
        """The positions that no table shows."""
        return [other.position for other in self.others if other.words is None]

    @property
    def ordinal_fit(self) -> OrdinalFit | None:
        fit = getattr(self.source, "fit", None)
        return fit if isinstance(fit, OrdinalFit) else None

    def other_estimates(self, alpha: float) -> OtherEstimates:
        """The `others` or, for our own ordinal fit, its thresholds, which have no positions."""
        if (fit := self.ordinal_fit) is not None:
            names = fit.threshold_names
            frame = coefficient_frame(names, self.pool(fit.thresholds, fit.threshold_variances()), alpha, False)
            return OtherEstimates([], [f"Threshold {name}" for name in names], frame, alpha)
        return pool_others(self.others, self.names, self.estimates, self.covariances, self.pool, alpha)

    def combinations(self, hypothesis: Hypothesis) -> tuple[Array, Array, Array, Array]:
        """The hypothesis R @ params = q: R, q, and each imputation's R @ params with its covariance."""
        matrix, values = read_hypothesis(hypothesis, [str(name) for name in self.names])
        # NaN must reach only the combinations that involve a withheld coefficient.
        involves = matrix != 0
        estimates = np.nan_to_num(self.estimates) @ matrix.T
        estimates[np.isnan(self.estimates) @ involves.T] = np.nan
        covariances = matrix @ np.nan_to_num(self.covariances) @ matrix.T
        unknown = involves @ self.withheld
        covariances[:, unknown] = covariances[:, :, unknown] = np.nan
        return matrix, values, estimates, covariances

    def wald(self, method: str, estimates: Array, covariances: Array) -> FTest:
        tested = estimates.shape[1]
        if (clusters := self.source.clusters) is not None:
            check_joint_test(clusters, tested)
        if np.isnan(estimates).any() or np.isnan(covariances).any():
            return FTest(method, np.nan, tested, np.nan, np.nan, np.nan)
        test = combined.wald(method, estimates, covariances, self.df_complete, self.is_small_sample)
        if np.isnan(test.statistic) and self.source.converged:
            raise ValueError(
                "The covariance of the tested coefficients is singular: either the restrictions repeat each other, "
                "or there are too few clusters for so many."
            )
        return FTest.of(method, test)

    def test_zero(self, method: str, positions: Array, restricted: Source | None = None) -> FTest:
        if method not in combined.LIKELIHOOD_RATIOS:
            return self.wald(method, self.estimates[:, positions], self.covariances[:, positions][:, :, positions])
        full = self.source.fit_measures(method)
        smaller = self.source.fit_measures(method, positions) if restricted is None else restricted.fit_measures(method)
        if np.isnan(self.pooled.estimate[positions]).any():  # it would count columns that add nothing to the fit
            return FTest(method, np.nan, len(positions), np.nan, np.nan, np.nan)
        test = combined.LIKELIHOOD_RATIOS[method](full, smaller, len(positions), self.m, self.df_complete)
        return FTest.of(method, test)

    def too_few_imputations(self) -> list[str]:
        """A note, if another seed would change a standard error by over a tenth."""
        fmi = np.nan_to_num(self.pooled.fmi) * (self.pooled.riv > 0)
        fmi[self.unlisted] = 0
        if self.m < 2 or (change := fmi.max(initial=0) / np.sqrt(2 * (self.m - 1))) <= 0.1:
            return []
        name = self.names[int(np.argmax(fmi))]
        few = f"{self.m} imputations are few for a fraction of missing information of {fmi.max():.2f}, that of"
        effect = f"would change its standard error by about {change:.0%}."
        advice = f"For 5%, use m={rubin.imputations_needed(np.delete(self.pooled.fmi, self.unlisted), self.m, 0.05)}."
        paper = f"The {few} {{}}: another set of imputations {effect}"
        return [Note(f"{few} {name}: another seed {effect} {advice}", paper, [[name]])]

    def inference_facts(self) -> dict[str, str]:
        if self.m == 1:
            return {}
        method = "Barnard-Rubin" if self.has_small_sample_df else "Rubin"
        facts = {"Degrees of freedom": method}
        # The mean of the column that is printed below it; `average_fmi` lacks that column's small-sample part.
        rows = self.slopes if len(self.slopes) else self.coefficients
        if len(fmi := self.pooled.fmi[rows[~self.withheld[rows]]]):
            facts["Average fmi"] = f"{fmi.mean():.3f}"
        return facts
