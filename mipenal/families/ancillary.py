"""The parameters of a family that are not coefficients, such as a dispersion."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .links import Link, Log


@dataclass(frozen=True)
class Ancillary:
    """One such parameter. A fit holds them along a last axis, in the order of its family's ``ancillaries``."""

    name: str
    link: Link  # the scale on which it is pooled


DISPERSION = Ancillary("dispersion", Log())


def pool_ancillaries(layout: tuple[Ancillary, ...], estimates: Array) -> Array:
    """The mean of (imputations, parameters) estimates, each on its scale.

    A dispersion of zero has no logarithm, and one such imputation would decide alone. Then the plain mean is taken.
    """
    pooled = estimates.mean(axis=0)
    for j, parameter in enumerate(layout):
        with np.errstate(divide="ignore", invalid="ignore"):
            linked = parameter.link.apply(estimates[:, j])
        if np.isfinite(linked).all():
            pooled[j] = parameter.link.inverse(linked.mean())
    return pooled
