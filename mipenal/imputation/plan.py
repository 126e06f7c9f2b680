"""An incomplete table as the chains see it: standardised columns, and what may predict what."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._typing import Array
from .methods.linear import Matching
from .methods.method import METHODS, Method, Variable


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """What the user's rules ask of the variables, by their numbers."""

    computed: frozenset[int] = frozenset()  # from others, and never drawn
    ruled: frozenset[int] = frozenset()  # drawn by a `RuledStep`
    alone: frozenset[int] = frozenset()  # never drawn in a block
    compatible: frozenset[int] = frozenset()  # modelled without the outcome, and weighed by the analysis model
    later: frozenset[int] = frozenset()  # modelled after the outcome, and so no predictors of the compatible
    censored: frozenset[int] = frozenset()
    barred: dict[int, list[int]] = field(default_factory=dict)  # what follows from a variable cannot predict it
    unfitted: dict[int, Array] = field(default_factory=dict)  # the rows in which it does not apply
    depth: dict[int, int] = field(default_factory=dict)  # the deeper are drawn later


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
    keep, passive, outcome : (variables,) bool, optional
        The predictors that are neither shrunk nor screened, those that serve only where ``predictors`` lists them,
        and the analysis outcome, which is kept before any other.

    Attributes
    ----------
    z : (n, columns)
        A column of ones, then a standardised column for each number and centred indicators for each category.
        Gaps hold zero.
    owner : (columns - 1,)
        The variable of every column but the first.
    gaps : (variables, n) bool
    repeats : (n,) bool
        The further copies of a subject in a resample. They are filled, but no model is fitted to them.
    """

    constraints = Constraints()

    def __init__(
        self,
        values: Array,
        categorical: Array,
        methods: Sequence[str],
        predictors: Mapping[int, Array] | None = None,
        keep: Array | None = None,
        passive: Array | None = None,
        outcome: Array | None = None,
    ) -> None:
        nobody = np.zeros(len(methods), bool)
        self.values = values
        self.categorical = categorical
        self.methods = list(methods)
        self.predictors = dict(predictors or {})
        self.keep = nobody if keep is None else keep
        self.passive = nobody if passive is None else passive
        self.outcome = nobody if outcome is None else outcome
        self.gaps = np.ascontiguousarray(np.isnan(values).T)
        self.missing = self.gaps.sum(axis=1)
        self.repeats = np.zeros(len(values), bool)

        modelled = [v for v, method in enumerate(methods) if categorical[v] or METHODS[method].has_levels]
        self.levels = {v: np.unique(values[~self.gaps[v], v]) for v in modelled}
        widths = np.ones(len(methods), np.intp)
        for v, levels in self.levels.items():
            widths[v] = max(len(levels) - 1, 1)
            if len(levels) == 1:
                self.methods[v] = Matching.name
        self.starts = np.cumsum(np.append(1, widths))
        self.owner = np.repeat(np.arange(len(widths)), widths)
        self._standardise()

    def _standardise(self) -> None:
        values = self.values
        count = len(values) - self.missing
        # Measuring from an observed value makes a constant column exactly zero, and keeps the digits of 1e9 + x.
        anchor = values[np.argmin(self.gaps, axis=1), np.arange(values.shape[1])]
        centred = np.where(self.gaps.T, 0, values - anchor)
        shift = centred.sum(axis=0) / count
        centred = np.where(self.gaps.T, 0, centred - shift)
        # Dividing by the largest value first keeps the squares from overflowing.
        reach = np.abs(centred).max(axis=0) + (~centred.any(axis=0))
        self.centre = anchor + shift
        self.sd = reach * np.sqrt(np.sum((centred / reach) ** 2, axis=0) / count)
        self.z = np.ones((len(values), self.starts[-1]))
        self.z[:, self.starts[:-1]] = centred / np.where(self.sd > 0, self.sd, 1)
        self.indicators: dict[int, Array] = {}
        for v, levels in self.levels.items():
            if len(levels) > 1:
                observed = ~self.gaps[v]
                shares = np.bincount(self.level_numbers(v, values[observed, v])) / count[v]
                self.indicators[v] = (np.eye(len(levels)) - shares)[:, 1:]
                self.z[:, self.block(v)] = 0
                self.z[observed, self.block(v)] = self.encode(v, values[observed, v])

    @property
    def incomplete(self) -> list[int]:
        """The variables that have to be drawn."""
        return [v for v in np.flatnonzero(self.missing).tolist() if v not in self.constraints.computed]

    def unfitted(self, v: int) -> Array:
        """The rows that no model of v is fitted to."""
        return self.repeats | self.constraints.unfitted.get(v, False)

    def method(self, v: int) -> type[Method]:
        return METHODS[self.methods[v]]

    def is_linear(self, v: int) -> bool:
        """Whether v is imputed as a number."""
        return not self.method(v).has_levels

    def is_batched(self, v: int) -> bool:
        """Whether the kernel draws v in the chains."""
        return self.method(v).kernel is not None and v not in self.constraints.ruled

    def variable(self, v: int) -> Variable:
        # An indicator is centred, but not scaled.
        return Variable(centre=self.centre[v], scale=1.0 if self.categorical[v] else self.sd[v] or 1.0)

    def block(self, v: int) -> slice:
        return slice(self.starts[v], self.starts[v + 1])

    def variables_of(self, columns: Array) -> Array:
        """The variable of each of some columns, none of which is the ones."""
        return self.owner[columns - 1]

    def level_numbers(self, v: int, values: Array) -> Array:
        return np.searchsorted(self.levels[v], values)

    def encode(self, v: int, values: Array) -> Array:
        """A variable's values as rows of its block of ``z``."""
        if v in self.indicators:
            return self.indicators[v][self.level_numbers(v, values)]
        return ((values - self.centre[v]) / (self.sd[v] or 1))[:, None]

    def allowed(self, v: int) -> Array:
        """Which variables may predict v."""
        listed = v in self.predictors
        allowed = np.isin(np.arange(len(self.sd)), self.predictors[v]) if listed else ~self.passive
        allowed &= self.sd > 0
        allowed[[v, *self.constraints.barred.get(v, ())]] = False
        return allowed

    def take(self, rows: Array) -> "Plan":
        """A resample, in the same coding. A variable that it never observed borrows a subject, added at the end."""
        unseen = self.gaps[:, rows].all(axis=1)
        rows = np.append(rows, np.argmin(self.gaps[unseen], axis=1))
        sample = copy.copy(self)
        sample.values = self.values[rows]
        sample.z = self.z[rows]
        sample.gaps = self.gaps.take(rows, axis=1)
        sample.missing = sample.gaps.sum(axis=1)
        # To a model, a subject that comes twice would look like one that it predicts perfectly.
        sample.repeats = np.ones(len(rows), bool)
        sample.repeats[np.unique(rows, return_index=True)[1]] = False
        return sample
