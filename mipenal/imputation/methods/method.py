"""What an imputation method is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from ... import _checks
from ..._typing import Array
from .noise import Noise

PROPOSALS = 20  # for a number that is weighed further

Kernel: TypeAlias = Literal["normal", "matched"] | None


class ColumnKind(NamedTuple):
    """What decides whether a method suits a column."""

    has_labels: bool
    needs_whole_numbers: bool  # it has gaps, and its dtype holds no fractions
    distinct: int  # the number of different observed values

    def too_many_levels(self) -> str | None:
        """The obstacle to a method for two levels, if there are more."""
        others = [repr(name) for name, method in METHODS.items() if method.has_levels and method.takes_many_levels]
        return f"it has {self.distinct} levels. Use {' or '.join(others)}" if self.distinct > 2 else None


@dataclass(frozen=True, kw_only=True)
class Variable:
    """The column that is imputed. Its values are numbers, or the codes of its labels.

    Attributes
    ----------
    centre, scale : float
        What standardises it.
    is_whole : bool
        Whether its dtype holds only whole numbers.
    observed : Array or None
        Its observed values, if an analysis model will weigh its proposals, and those may lie beyond them.
    """

    centre: float
    scale: float
    is_whole: bool = False
    observed: Array | None = None


@dataclass(kw_only=True, slots=True)
class Cells:
    """Some ``rows`` of a standardised ``table``, and the ``columns`` that predict in them. The first holds ones.

    ``clusters`` numbers each row's cluster, if the model is to have a random intercept. ``trials`` are each row's, if
    the variable counts successes.
    """

    table: Array
    rows: Array
    columns: Array
    clusters: Array | None = None
    trials: Array | None = None

    @property
    def x(self) -> Array:
        """The (rows, columns) predictors."""
        if self.table.shape == (len(self.rows), len(self.columns)) and (np.diff(self.columns) > 0).all():
            return self.table
        return self.table[np.ix_(self.rows, self.columns)]


@dataclass(kw_only=True, slots=True)
class Cases(Cells):
    """The rows that a model is fitted to.

    Attributes
    ----------
    values : Array
        The variable in those rows.
    free, weak : int
        The first ``free`` columns are not to be shrunk. The last ``weak`` ones showed no clear association.
    max_ridge : float
        The strongest ridge for the columns that are not free.
    cluster_count : int
        The number of clusters, with those that have no row here.
    parents : Array or None
        If the clusters are subjects within larger clusters, the number of the larger one for each.
    """

    values: Array
    free: int
    weak: int
    max_ridge: float
    cluster_count: int = 0
    parents: Array | None = None


@dataclass(kw_only=True, slots=True)
class Targets(Cells):
    """The cells to fill, with the (low, high) ``bounds`` of each. They ``are_new`` if no chain runs over them."""

    bounds: tuple[Array, Array] | None = None
    are_new: bool = False

    def runs(self, count: int) -> list[slice]:
        """The cells in so many runs of one length."""
        size = len(self.rows) // count
        return [slice(first, first + size) for first in range(0, len(self.rows), size)]

    def part(self, run: slice) -> "Targets":
        """Some of the cells, which have no clusters."""
        bounds = None if self.bounds is None else (self.bounds[0][run], self.bounds[1][run])
        trials = None if self.trials is None else self.trials[run]
        return replace(self, rows=self.rows[run], clusters=None, bounds=bounds, trials=trials)


class Method(ABC):
    """One way to impute a column. An instance is the model of one variable, in one step of one chain.

    A subclass with a ``name`` is known to ``impute(methods=)``, and serves the chains, the rules and new rows. It must
    heed the `Targets`' bounds. It takes the random numbers of `draw` from the `Noise`, one call for all cells, so that
    a new row's draws do not depend on the other rows. One with levels must `propose` each, with its log probability.

    Attributes
    ----------
    name, aliases : str, tuple of str
        What the user writes.
    words : str
        What a paper calls it.
    has_levels, takes_many_levels : bool
        Whether it treats the values as categories, and whether there may then be more than two.
    copies_values : bool
        Whether it fills in only values that were observed.
    needs_trials : bool
        Whether it draws successes. ``trials=`` chooses such a method, and ``methods=`` cannot.
    kernel : {"normal", "matched", None}
        The compiled path that does the same for a column without rules. It is not inherited.
    sigma : float
        The residual deviation of the last fit, on the standardised scale.
    distances : Array
        How far the last cells' predictions lay beyond their donors', if they had any.
    """

    name: ClassVar[str]
    words: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    has_levels: ClassVar[bool] = False
    takes_many_levels: ClassVar[bool] = True
    copies_values: ClassVar[bool] = False
    needs_trials: ClassVar[bool] = False
    kernel: ClassVar[Kernel] = None

    def __init_subclass__(cls) -> None:
        cls.kernel = vars(cls).get("kernel")
        cls.aliases = vars(cls).get("aliases", ())
        if "name" in vars(cls):
            METHODS[cls.name] = cls

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        self.converged = True
        self.sigma = 0.0
        self.distances = np.empty(0)

    @classmethod
    def obstacle(cls, column: ColumnKind) -> str | None:
        """Why it cannot impute such a column, and what can; None if it can."""
        return "it holds labels" if column.has_labels and not cls.has_levels else None

    @classmethod
    def slopes_per_column(cls, levels: int) -> int:
        """The parameters that each predictor costs a method with levels."""
        return levels - 1

    def start_from(self, other: "Method") -> None:  # noqa: B027
        """Before the first fit, take a hint from another step's model of the same variable."""

    @abstractmethod
    def fit(self, cases: Cases, rng: np.random.Generator) -> None:
        """Draw the parameters from their posterior. A chain calls it in every sweep, for the same rows."""

    @abstractmethod
    def draw(self, targets: Targets, noise: Noise) -> Array:
        """A value for each cell, given the parameters."""

    def settle(self) -> None:  # noqa: B027
        """After the last fit, prepare to draw for new rows many times."""

    @classmethod
    def draw_together(cls, models: Sequence[Any], targets: Targets, noise: Noise) -> Array:
        """What the settled models of several chains `draw` for equal runs of new cells, which have no clusters.

        A subclass may do that faster than one by one.
        """
        runs = targets.runs(len(models))
        parts = zip(models, map(targets.part, runs), noise.split(runs))
        return np.concatenate([model.draw(cells, part) for model, cells, part in parts])

    def propose(self, targets: Targets, current: Array, noise: Noise) -> tuple[Array, Array]:
        """(proposals, cells) values and their log weights, which the rules weigh further.

        With the ``current`` value among them, a weighted choice is a step of a Markov chain that has the right limit
        however few the proposals are.
        """
        values = self.proposals(targets, noise)
        low, high = targets.bounds or (-np.inf, np.inf)
        values[0] = np.where((low <= current) & (current <= high), current, values[0])
        return values, np.zeros(values.shape)

    def proposals(self, targets: Targets, noise: Noise) -> Array:
        """(proposals, cells) draws."""
        return np.array([self.draw(targets, noise) for _ in range(PROPOSALS)])


METHODS: dict[str, type[Method]] = {}


def read_method(what: str, given: object, for_numbers: bool = False) -> str:
    """The name of the method that the user means. ``what`` names the option in an error."""
    usable = [method for method in METHODS.values() if not (method.needs_trials or (for_numbers and method.has_levels))]
    for method in usable:
        if isinstance(given, str) and given in method.aliases:
            return method.name
    # The compiled methods, which are the usual ones, come first.
    usable.sort(key=lambda method: (method.kernel is None, not method.copies_values, method.name))
    return _checks.choice(what, given, tuple(method.name for method in usable))
