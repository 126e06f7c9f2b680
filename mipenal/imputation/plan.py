"""An incomplete table as the chains see it: standardised columns, and the predictors of each variable."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from .._typing import Array

LINEAR = ("pmm", "norm")
MAX_PARAMETERS = 1500  # of a model for categories, whose cost is cubic in them


class Plan:
    """What all chains of one table share.

    Parameters
    ----------
    values : (n, variables)
        Numbers or category codes, with NaN in the gaps. Every variable has an observed value.
    categorical : (variables,) bool
    methods : sequence of str
    predictors : mapping, optional
        Which variables may predict a variable; by default, all others that are not ``passive``.
    keep, passive : (variables,) bool, optional
        The predictors that screening never removes, and those that serve only where ``predictors`` lists them.

    Attributes
    ----------
    z : (n, columns)
        A column of ones, then a standardised column for each number and centred indicators for each category.
        Gaps hold zero.
    screened : list of int
        The variables that had too many predictors.
    """

    def __init__(
        self,
        values: Array,
        categorical: Array,
        methods: Sequence[str],
        predictors: Mapping[int, Array] | None = None,
        keep: Array | None = None,
        passive: Array | None = None,
    ) -> None:
        self.values, self.categorical, self.methods = values, categorical, list(methods)
        self.predictors, nobody = dict(predictors or {}), np.zeros(len(methods), bool)
        self.keep, self.passive = nobody if keep is None else keep, nobody if passive is None else passive
        self.gaps = np.ascontiguousarray(np.isnan(values).T)
        self.missing = self.gaps.sum(axis=1)
        modelled = [v for v, method in enumerate(methods) if categorical[v] or method not in LINEAR]
        self.levels = {v: np.unique(values[~self.gaps[v], v]) for v in modelled}
        widths = np.ones(len(methods), np.intp)
        for v, levels in self.levels.items():
            widths[v] = max(len(levels) - 1, 1)
            self.methods[v] = "pmm" if len(levels) == 1 else self.methods[v]
        self.starts = np.cumsum(np.append(1, widths))
        self.owner = np.repeat(np.arange(len(widths)), widths)  # of every column but the first
        self._standardise()
        incomplete = np.flatnonzero(self.missing).tolist()
        self.linear = [v for v in incomplete if self.methods[v] in LINEAR]
        self.discrete = [v for v in incomplete if self.methods[v] not in LINEAR]
        self.screened: list[int] = []
        self.columns = {v: self.choose_columns(v, record=True) for v in incomplete}

    def _standardise(self) -> None:
        values, count = self.values, len(self.values) - self.missing
        # Measuring from an observed value makes a constant column exactly zero, and keeps the digits of 1e9 + x.
        anchor = values[np.argmin(self.gaps, axis=1), np.arange(values.shape[1])]
        scaled = np.where(self.gaps.T, 0, values - anchor)
        shift = scaled.sum(axis=0) / count
        scaled = np.where(self.gaps.T, 0, scaled - shift)
        reach = np.abs(scaled).max(axis=0) + (~scaled.any(axis=0))
        self.centre, self.sd = anchor + shift, reach * np.sqrt(np.sum((scaled / reach) ** 2, axis=0) / count)
        self.z = np.ones((len(values), self.starts[-1]))
        self.z[:, self.starts[:-1]] = scaled / np.where(self.sd > 0, self.sd, 1)
        self.indicators: dict[int, Array] = {}
        for v, levels in self.levels.items():
            if len(levels) > 1:
                observed = ~self.gaps[v]
                shares = np.bincount(self.level_numbers(v, values[observed, v])) / count[v]
                self.indicators[v] = (np.eye(len(levels)) - shares)[:, 1:]
                self.z[:, self.block(v)] = 0
                self.z[observed, self.block(v)] = self.encode(v, values[observed, v])

    def block(self, v: int) -> slice:
        return slice(self.starts[v], self.starts[v + 1])

    def level_numbers(self, v: int, values: Array) -> Array:
        return np.searchsorted(self.levels[v], values)

    def encode(self, v: int, values: Array) -> Array:
        """A variable's values as rows of its block of ``z``."""
        if v in self.indicators:
            return self.indicators[v][self.level_numbers(v, values)]
        return ((values - self.centre[v]) / (self.sd[v] or 1))[:, None]

    def choose_columns(self, v: int, available: Array | None = None, record: bool = False) -> Array:
        """The columns of ``z`` that predict variable v, beginning with the ones."""
        allowed = ~self.passive if v not in self.predictors else np.isin(np.arange(len(self.sd)), self.predictors[v])
        allowed = allowed & (self.sd > 0) & (True if available is None else available)
        allowed[v] = False
        observed = len(self.z) - self.missing[v]
        limit = min(0.75 * observed, observed - 2)
        if self.methods[v] not in LINEAR:
            limit = min(limit, MAX_PARAMETERS / (len(self.levels[v]) - 1 if self.methods[v] != "ordinal" else 1))
        if np.count_nonzero(allowed[self.owner]) > max(limit, 0):
            allowed = self._screen(v, allowed, observed, limit)
            self.screened += [v] if record else []
        return np.append(0, 1 + np.flatnonzero(allowed[self.owner]))

    def _screen(self, v: int, allowed: Array, observed: int, limit: float) -> Array:
        """The kept predictors, and those whose correlation with v is more than the largest of mere noise would be."""
        if not hasattr(self, "_norms"):
            self._norms = np.sqrt(np.einsum("ij,ij->j", self.z, self.z)) + 1e-300
        own = self.z[:, self.block(v)] / self._norms[self.block(v)]
        correlation = np.abs(own.T @ self.z).max(axis=0) / self._norms
        strength = np.maximum.reduceat(correlation, self.starts[:-1]) * np.sqrt(len(self.z))
        wanted = np.flatnonzero(allowed & (self.keep | (strength > -special.ndtri(0.5 / (allowed.sum() + 1)))))
        wanted = wanted[np.lexsort([-strength[wanted], ~self.keep[wanted]])]
        used = np.cumsum(np.diff(self.starts)[wanted])
        room = np.where(self.keep[wanted], limit, min(limit, observed / np.log(observed + 2)))
        chosen = np.zeros(len(allowed), bool)
        chosen[wanted[used <= room]] = True
        return chosen

    def residual_df(self, v: int, columns: Array) -> int:
        return max(len(self.z) - int(self.missing[v]) - len(columns), 1)

    def take(self, rows: Array) -> "Plan":
        """The plan of a resample. A variable that it never observed borrows a subject, added at the end."""
        unseen = self.gaps[:, rows].all(axis=1)
        values = self.values[np.append(rows, np.argmin(self.gaps[unseen], axis=1))]
        return Plan(values, self.categorical, self.methods, self.predictors, self.keep, self.passive)
