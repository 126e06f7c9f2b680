"""What the variance of a complex survey rests on."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Stages:
    """A stratified design. ``strata`` has the stratum of every PSU, also of those without a row of a subgroup."""

    strata: Array
    given_df: float | None = None

    @property
    def df(self) -> float:
        return self.given_df or len(self.strata) - len(np.unique(self.strata))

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
    weights: Array  # (replicates, subjects)
    scale: Array
    df: float

    def take(self, subjects: Array | slice) -> "Replicates":
        return replace(self, weights=self.weights[:, subjects].copy())
