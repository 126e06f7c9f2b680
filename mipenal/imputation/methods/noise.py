"""The random numbers behind a method's draws."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._typing import Array

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over (0, 1)


class Noise:
    """Random numbers for some cells, each independent of all others.

    A ``size`` is the number of cells or, for several proposals, a multiple of it: the cells then repeat.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def uniform(self, size: int) -> Array:
        return self.rng.random(size)

    def normal(self, size: int) -> Array:
        return self.rng.standard_normal(size)

    def exponential(self, size: int) -> Array:
        return self.rng.standard_exponential(size)

    def at(self, positions: Array) -> "Noise":
        """For those of the repeated cells that are drawn again."""
        return self

    def split(self, runs: Sequence[slice]) -> list["Noise"]:
        """For each of some runs of the cells."""
        return [self] * len(runs)


class Quantiles:
    """Numbered sets of ``draws`` uniform numbers. A set has one in each of as many equal parts of (0, 1), shuffled."""

    def __init__(self, seed: int, draws: int) -> None:
        self.seed = seed
        self.draws = draws
        self._sets: dict[tuple[int, ...], Array] = {}

    def __getitem__(self, number: tuple[int, ...]) -> Array:
        if number not in self._sets:
            rng = np.random.default_rng([self.seed, len(number), *number])
            self._sets[number] = (rng.permutation(self.draws) + rng.random(self.draws)) / self.draws
        return self._sets[number]


class SharedNoise(Noise):
    """The k-th draw of every row takes the same numbers, so a row's draws do not depend on which rows stand beside it.

    Parameters
    ----------
    quantiles : Quantiles
    use : tuple of int
        What tells this use of the quantiles from all others, such as the step and the sweep.
    draws : Array
        For each cell, which draw of its row it is.
    turns : Array, optional
        For each cell, how far its numbers are rotated.
    """

    def __init__(self, quantiles: Quantiles, use: tuple[int, ...], draws: Array, turns: Array | None = None) -> None:
        self.quantiles = quantiles
        self.use = use
        self.draws = draws
        self.turns = np.zeros(len(draws)) if turns is None else turns
        self.calls = 0

    def uniform(self, size: int) -> Array:
        self.calls += 1
        first = self.quantiles[(*self.use, self.calls)][self.draws] + self.turns
        repeats = np.arange(size // len(self.draws))[:, None]
        return ((first + GOLDEN * repeats) % 1).ravel()

    def normal(self, size: int) -> Array:
        return special.ndtri(self.uniform(size).clip(1e-16))

    def exponential(self, size: int) -> Array:
        return -np.log1p(-self.uniform(size))

    def at(self, positions: Array) -> "SharedNoise":
        repeats, cells = np.divmod(positions, len(self.draws))
        turns = self.turns[cells] + GOLDEN * repeats
        return SharedNoise(self.quantiles, (*self.use, self.calls), self.draws[cells], turns)

    def split(self, runs: Sequence[slice]) -> list[Noise]:
        self.calls += 1
        return [SharedNoise(self.quantiles, (*self.use, self.calls), self.draws[run], self.turns[run]) for run in runs]


def pick(weights: Array, uniform: Array) -> Array:
    """For each column, the number of a row, with chances in proportion to the weights."""
    cumulative = np.cumsum(weights, axis=0)
    return (cumulative[:-1] < cumulative[-1] * uniform).sum(axis=0)


def chances_above(levels: Array, values: Array, log_weights: Array) -> Array:
    """For each column of proposals, and each of the levels but the last, the chance that a higher one is picked."""
    chances = special.softmax(log_weights, axis=0)
    return np.column_stack([np.sum(chances * (values > level), axis=0) for level in levels[:-1]])


def truncated_normal(low: Array, high: Array, uniform: Array) -> Array:
    """Standard normal draws between the bounds. Logarithms keep them right far out in a tail."""
    mirrored = low > -high
    low, high = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
    top = special.log_ndtr(high)
    share = np.exp(special.log_ndtr(low) - top)
    drawn = special.ndtri_exp(top + np.log(share + (1 - share) * uniform.clip(1e-16)))
    return np.where(mirrored, -drawn, drawn)
