"""Generalised linear models: a distribution and a link, whose loss is a sum over rows."""

import numpy as np

from .._typing import Array
from .distributions import Distribution, Gaussian
from .family import Family
from .links import Identity, Link, Log, Logit
from .response import Response
from .rows import Rows

_NEAR_EDGE = 1e-9  # how close to an impossible mean a fit may start


class GLM(Family):
    def __init__(self, distribution: Distribution, link: Link) -> None:
        self.distribution = distribution
        self.link = link
        self.name = distribution.name
        self.outcome = distribution.outcome
        self.model_name = distribution.models[link.name]
        self.estimates_scale = distribution.estimates_scale
        self.has_quadratic_loss = isinstance(distribution, Gaussian) and link == Identity()
        self.can_saturate = self.outcome.has_two_levels

    def ratio_for(self, response: Response, has_offset: bool) -> str | None:
        if self.link == Log():
            return self.outcome.ratio_of_means(response, has_offset)
        return "odds ratio" if self.link == Logit() else None

    def start(self, data: Rows) -> Array:
        if self.link == Identity():
            return data.mean(data.y - data.offset)
        mean = np.clip(data.mean(data.y), _NEAR_EDGE, 1 - _NEAR_EDGE if self.outcome.has_two_levels else None)
        if self.link != Log():
            return self.link.apply(mean) - data.mean(data.offset)
        # log(events / exposure), with the largest offset taken out so that nothing overflows
        offset = np.where(data.weights > 0, data.offset, -np.inf)
        top = offset.max()
        exposure = data.mean(np.exp(offset - top)) + 1e-300
        return np.log(mean) - np.log(exposure) - top

    def losses(self, data: Rows, eta: Array) -> Array:
        return data.mean(self.terms(data.y, eta)[0])

    def scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        weight = data.subjects * data.weight
        _, slope, curvature = self.terms(data.y[0], eta)
        return z * (weight * slope)[:, None], z * np.sqrt(weight * curvature)[:, None]
