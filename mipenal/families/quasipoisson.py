"""Counts whose variance is a multiple of Poisson's."""

from typing import ClassVar

from .._typing import Array
from .distributions import Kernel, Poisson


class QuasiPoisson(Poisson):
    """Poisson's estimates, with a variance of the dispersion times the mean."""

    name = "quasipoisson"
    models: ClassVar = {"log": "quasi-Poisson regression"}
    kernels: ClassVar = {"log": Kernel.POISSON}
    estimates_scale = True
    has_likelihood = False

    def fit_measures(self, y: Array, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        raise ValueError("D3 and D4 compare likelihoods, and a quasi-Poisson model has none. Use D1.")
