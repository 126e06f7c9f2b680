"""The distribution of one column without anybody's value, and draws from it given a regression on other columns.

A summary turns values into a few *features*, whose covariances give the regressions.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Array
from ...data.columns import plain
from ..methods.noise import truncated_normal

FEWEST = 5  # people behind any number or label that is kept
TIED_SHARE = 0.03  # from this share, a value such as zero is kept as it is
CUTS = special.ndtr(np.arange(-2.75, 2.8, 0.25))  # between the bands of a number, as shares of the rows
SKEWED = 0.98  # below this correlation with its normal scores, a number has both as features
FLOOR_SHARE = 0.2  # from this share at its lowest value, a number counts as zero-inflated
FAR = 8.0  # on the latent scale

_CENTRES = np.linspace(-6, 6, 97)
_ERRORS = special.ndtri((np.arange(100) + 0.5) / 100)


class Forecast(NamedTuple):
    """What the regression on a row's other columns says of one column's features.

    Attributes
    ----------
    mean : (draws, rows, features)
    pattern : (rows,)
        Which set of columns each row knows.
    residual : (patterns, features, features)
        The covariance that is left.
    centre, total : (features,), (features, features)
        The mean and the covariance if nothing is known.
    """

    mean: Array
    pattern: Array
    residual: Array
    centre: Array
    total: Array


def _band_starts(shares: Array, people: Array, is_tied: Array) -> Array:
    """The first of the sorted distinct values in each band. A band holds enough people, and a tied value is alone."""
    below = np.append(0, np.cumsum(people))
    tied = np.flatnonzero(is_tied)
    walls = np.unique([0, *tied, *(tied + 1), len(shares)])
    cuts = np.searchsorted(np.cumsum(shares), CUTS + 1e-9)
    starts = []
    for first, end in pairwise(walls):
        starts.append(first)
        for cut in cuts[(cuts > first) & (cuts < end)]:
            if min(below[cut] - below[starts[-1]], below[end] - below[cut]) >= FEWEST - 1e-9:
                starts.append(cut)
    return np.array(starts)


def _clipped(values: Array, bounds: tuple[Array, Array]) -> Array:
    """Where the bounds cross, the low one holds."""
    return np.maximum(np.minimum(values, bounds[1]), bounds[0])


@dataclass(frozen=True, eq=False)
class Numbers:
    """A number as a rising function of a standard normal one, through the ``means`` of bands of its values.

    A band that ``is_tied`` is one value that many people share, such as zero, and the function is flat there.
    """

    means: Array
    shares: Array
    is_tied: Array
    is_whole: bool

    @classmethod
    def of(cls, values: Array, shares: Array, people: Array) -> "Numbers | None":
        """From the sorted distinct ``values``, their shares of the rows, and how many people have each."""
        is_tied = (shares >= TIED_SHARE) & (people >= FEWEST - 1e-9)
        starts = _band_starts(shares, people, is_tied)
        mass = np.add.reduceat(shares, starts)
        means = np.where(is_tied[starts], values[starts], np.add.reduceat(shares * values, starts) / mass)
        kept = np.add.reduceat(people, starts) >= FEWEST - 1e-9  # the few between tied values are left out
        if not kept.any():
            return None
        return cls(means[kept], mass[kept] / mass[kept].sum(), is_tied[starts][kept], not (values % 1).any())

    @cached_property
    def _edges(self) -> Array:
        return special.ndtri(np.append(0, np.cumsum(self.shares)).clip(0, 1)).clip(-FAR, FAR)

    @cached_property
    def _scores(self) -> Array:
        """The mean of the normal variable in each band."""
        return -np.diff(np.exp(-0.5 * self._edges**2)) / np.sqrt(2 * np.pi) / self.shares

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        low = np.where(self.is_tied, self._edges[:-1], self._scores)
        high = np.where(self.is_tied, self._edges[1:], self._scores)
        return np.column_stack([low + 1e-9 * self.is_tied, high]).ravel(), np.repeat(self.means, 2)

    @property
    def _has_floor(self) -> bool:
        return len(self.means) > 2 and bool(self.is_tied[0] and self.shares[0] >= FLOOR_SHARE)

    @cached_property
    def _scales(self) -> Array:
        """(features, bands), standardised: the value; the normal score, if that differs; and being above any floor."""
        if len(self.means) < 2:
            return np.zeros((0, 1))
        scales = np.array([(self.means - self.means[0]) / np.ptp(self.means), self._scores, self.means > self.means[0]])
        scales -= (scales @ self.shares)[:, None]
        scales /= np.sqrt(scales**2 @ self.shares)[:, None]
        return scales[[True, scales[0] * scales[1] @ self.shares < SKEWED, self._has_floor]]

    @property
    def width(self) -> int:
        return len(self._scales)

    def read(self, column: pd.Series) -> Array:
        """The column's numbers, with NaN for anything else."""
        if column.dtype != float:
            column = pd.to_numeric(plain(column).astype(object), errors="coerce")
        values = column.to_numpy(dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    def features(self, values: Array) -> Array:
        """They are zero in a gap, and end at the outer bands, so that no outlier shows in a covariance."""
        features = np.zeros((*values.shape, self.width))
        for k, scale in enumerate(self._scales):
            features[..., k] = np.interp(values, self.means, scale)
        features[np.isnan(values)] = 0
        return features

    def cells(self, values: Array) -> Array:
        return values

    def at(self, latent: Array) -> Array:
        """The values that go with those of the normal variable."""
        return np.interp(latent, *self._knots)

    def _centres(self, drawn: "Numbers", features: Array, spreads: Array, wanted: Array) -> Array:
        """The c for which each row's feature of the ``drawn`` value at  c + spread * error  has the ``wanted`` mean."""
        centres = np.zeros(wanted.shape)
        for feature, spread in set(zip(features.tolist(), spreads.tolist())):
            rows = (features == feature) & (spreads == spread)
            values = drawn.at(_CENTRES[:, None] + spread * _ERRORS)
            means = np.interp(values, self.means, self._scales[feature]).mean(axis=1)
            centres[:, rows] = np.interp(wanted[:, rows], means + 1e-9 * _CENTRES, _CENTRES)
        return centres

    def _chance_of_floor(self, forecast: Forecast) -> Array:
        """As `Labels.draw` has it, for the last feature."""
        ends = self._scales[-1, :2]
        logits = (ends - forecast.centre[-1]) ** 2 / forecast.total[-1, -1]
        logits = logits - (ends - forecast.mean[..., -1:]) ** 2 / forecast.residual[forecast.pattern, -1, -1:]
        return special.expit(special.logit(self.shares[0]) + (logits[..., 0] - logits[..., 1]) / 2).clip(0, 1 - 1e-9)

    def draw(self, forecast: Forecast, uniform: Array, shift: float, bounds: tuple[Array, Array] | None) -> Array:
        """Values whose mean follows the regression, and which keep the column's skew, ties and range."""
        if not self.width:
            values = np.full(forecast.mean.shape[:2], self._rounded(self.means[:1]) + shift)
            return values if bounds is None else _clipped(values, bounds)
        # The scale that is explained best: the values themselves for a sum, and mostly their normal scores.
        left = np.diagonal(forecast.residual, axis1=1, axis2=2) / np.diag(forecast.total)
        left = left[:, :1] if self._has_floor else left  # above a floor, the scores are too far from normal
        features = left.argmin(axis=1)[forecast.pattern]
        spreads = np.sqrt(left.min(axis=1)).round(2).clip(0.01, 1)[forecast.pattern]
        wanted = forecast.mean[:, np.arange(len(features)), features]

        if self._has_floor and bounds is None:
            # First whether there is any, and then how much:  mean = chance * floor + (1 - chance) * mean of the rest.
            chance = self._chance_of_floor(forecast)
            rest = Numbers(self.means[1:], self.shares[1:] / self.shares[1:].sum(), self.is_tied[1:], self.is_whole)
            centres = self._centres(
                rest, features, spreads, (wanted - chance * self._scales[features, 0]) / (1 - chance)
            )
            errors = special.ndtri(((uniform - chance) / (1 - chance)).clip(1e-16))
            return self._rounded(np.where(uniform < chance, self.means[0], rest.at(centres + spreads * errors))) + shift

        centres = self._centres(self, features, spreads, wanted)
        if bounds is None:
            return self._rounded(self.at(centres + spreads * special.ndtri(uniform.clip(1e-16)))) + shift
        latent, values = self._knots
        low = np.where(bounds[0] <= values[0], -np.inf, np.interp(np.nextafter(bounds[0], -np.inf), values, latent))
        high = np.where(bounds[1] >= values[-1], np.inf, np.interp(bounds[1], values, latent))
        errors = truncated_normal((low - centres) / spreads, (np.maximum(low, high) - centres) / spreads, uniform)
        return _clipped(self._rounded(self.at(centres + spreads * errors)) + shift, bounds)

    def _rounded(self, values: Array) -> Array:
        return np.rint(values) if self.is_whole else values


@dataclass(frozen=True, eq=False)
class Labels:
    """The ``levels`` that enough people have. A rarer one is never drawn, and tells nothing of a row's gaps."""

    levels: list[Hashable]
    shares: Array

    @classmethod
    def of(cls, levels: list[Hashable], shares: Array, people: Array) -> "Labels | None":
        common = np.flatnonzero(people >= FEWEST - 1e-9)
        return cls([levels[k] for k in common], shares[common] / shares[common].sum()) if len(common) else None

    @cached_property
    def _indicators(self) -> Array:
        """Centred, for each level but the commonest; and a last row of zeros for a gap."""
        centred = np.delete(np.eye(len(self.levels)) - self.shares, np.argmax(self.shares), axis=1)
        return np.vstack([centred, np.zeros(self.width)])

    @property
    def width(self) -> int:
        return len(self.levels) - 1

    def read(self, column: pd.Series) -> Array:
        """The number of each cell's level, with NaN for anything else."""
        codes, found = pd.factorize(column)
        number = {level: k for k, level in enumerate(self.levels)}
        return np.array([*(number.get(level, np.nan) for level in found), np.nan])[codes]

    def features(self, values: Array) -> Array:
        return self._indicators[np.nan_to_num(values, nan=-1).astype(int)]

    def cells(self, values: Array) -> Array:
        return pd.Series(self.levels, dtype=object).to_numpy()[values.astype(int)]

    def draw(self, forecast: Forecast, uniform: Array, shift: float, bounds: tuple[Array, Array] | None) -> Array:
        """By linear discriminant analysis, which is a multinomial logit whose coefficients follow from covariances.

        The chance of the level with the indicators d is in proportion to
        share * N(d; mean, residual) / N(d; centre, total).
        """
        d = self._indicators[:-1] - forecast.centre
        slopes = np.linalg.solve(forecast.residual, d.T[None])
        squares = np.sum(d.T * (slopes - np.linalg.solve(forecast.total, d.T)), axis=1)
        logits = np.einsum("drf,rfl->drl", forecast.mean - forecast.centre, slopes[forecast.pattern])
        logits += (np.log(self.shares) - 0.5 * squares)[forecast.pattern]
        logits[..., -1] += shift
        cumulative = np.cumsum(special.softmax(logits, axis=-1), axis=-1)
        return (cumulative[..., :-1] < uniform[..., None]).sum(axis=-1).astype(float)
