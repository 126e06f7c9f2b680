"""What the variance of a complex survey rests on."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Stages:
    """A stratified design. ``strata`` has the stratum of every PSU, also of those without a row of a subgroup.

    ``counted_df`` is the number of PSUs less that of strata, among the rows that count.
    """

    strata: Array
    given_df: float | None = None
    counted_df: int | None = None

    @property
    def df(self) -> float:
        if self.given_df is not None:
            return self.given_df
        return len(self.strata) - len(np.unique(self.strata)) if self.counted_df is None else self.counted_df

    def counting(self, psu: Array) -> "Stages":
        """With the degrees of freedom of rows in these PSUs. The other PSUs hold no information on those rows."""
        present = np.unique(psu)
        return replace(self, counted_df=len(present) - len(np.unique(self.strata[present])))

    def variance(self, moves: Array, psu: Array) -> Array:
        """The variance of the sum of (rows, k) ``moves``: n / (n - 1) times the spread of each stratum's PSU totals."""
        totals = np.column_stack([np.bincount(psu, column, len(self.strata)) for column in moves.T])
        sizes = np.bincount(self.strata)[self.strata, None]
        means = np.column_stack([np.bincount(self.strata, column) for column in totals.T])[self.strata] / sizes
        deviations = (totals - means) * np.sqrt(sizes / (sizes - 1))
        return deviations.T @ deviations

    def of_resample(self, psu: Array) -> tuple[Array, "Stages"]:
        """The PSUs that occur, numbered afresh. Strata that are left with one are merged, which is conservative."""
        present, renumbered = np.unique(psu, return_inverse=True)
        strata = self.strata[present]
        lonely = np.bincount(strata)[strata] == 1
        if lonely.any():
            has_company = lonely.sum() > 1 or lonely.all()
            strata[lonely] = strata[lonely][0] if has_company else strata[~lonely][0]
        return renumbered.astype(np.intp), Stages(strata)

    def bootstrap(self, rng: np.random.Generator) -> Array:
        """How often each PSU is drawn. With n - 1 of a stratum's n, resamples vary as samples do (Rao and Wu, 1988)."""
        order = np.argsort(self.strata, kind="stable")
        _, first, sizes = np.unique(self.strata[order], return_index=True, return_counts=True)
        draws = np.maximum(sizes - 1, 1)
        drawn = np.repeat(first, draws) + rng.integers(np.repeat(sizes, draws))
        return np.bincount(order[drawn], minlength=len(order))

    @property
    def inflation(self) -> Array:
        """By PSU, the factor by which a bootstrap sample's weights make up for drawing only n - 1 of n PSUs."""
        sizes = np.bincount(self.strata)[self.strata]
        return sizes / np.maximum(sizes - 1, 1)


@dataclass(frozen=True)
class Replicates:
    """Replicate weights.

    Attributes
    ----------
    weights : (replicates, rows) or (imputations, replicates, rows)
    scale : (replicates,)
    df : float
    df_from : {"user", "rank", "stages"}
        Where ``df`` comes from, and so how that of a subgroup is found.
    are_factors : bool
        Whether ``weights`` multiply each imputation's sampling weights. Otherwise they take their place.
    """

    weights: Array
    scale: Array
    df: float
    df_from: str = "user"
    are_factors: bool = False

    def take(self, rows: Array | slice) -> "Replicates":
        return replace(self, weights=self.weights[..., rows].copy())

    def of_imputation(self, d: int | None) -> "Replicates":
        """Those of imputation d or, for None, their mean."""
        if self.weights.ndim == 2:
            return self
        return replace(self, weights=self.weights.mean(axis=0) if d is None else self.weights[d])

    def rank(self, counted: Array) -> int:
        """The number of independent replicates among some rows, to about the tolerance of R's survey package."""
        weights = self.of_imputation(0).weights[:, counted]
        gram = weights @ weights.T
        lengths = np.sqrt(np.diag(gram))
        lengths[lengths == 0] = 1
        return int(np.sum(np.linalg.eigvalsh(gram / np.outer(lengths, lengths)) > 1e-10))

    def counting(self, counted: Array, stages: Stages) -> "Replicates":
        """With the degrees of freedom of the rows that count, of which ``stages`` knows already."""
        if self.df_from == "user":
            return self
        return replace(self, df=self.rank(counted) - 1 if self.df_from == "rank" else min(stages.df, len(self.scale)))
