"""Filling new rows from summaries alone.

A row's gaps are drawn one after the other, each given the row's values and the draws before it. Any such regression
follows from one covariance matrix, so no sweeps are needed, and a column that a row lacks is simply left out.
"""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...data.columns import plain
from ...data.history import History
from ...exceptions import DataWarning, warn
from ..methods.noise import Quantiles
from ..rules.grouping import carried, codes_of
from ..rules.rule_set import Bound
from .column_summaries import Forecast, Labels, Numbers
from .feature_moments import Moments

ATTEMPTS = 20  # at a draw that agrees with the answers which a row has given


@dataclass(frozen=True, kw_only=True, eq=False)
class KeptColumn:
    """One column, with the rules that hold for it.

    Attributes
    ----------
    summary : Numbers, Labels or None
        None if too few people stand behind it. The column is then only read by the rules of others.
    sources : tuple
        What is needed to fill it: the columns of its rule, its condition and its bounds.
    is_derived, is_skipped : bool
        Whether the rule and the condition of its history are used.
    has_lost_rule : bool
        Whether it has a rule that could not be kept, so that its draws may break that.
    otherwise
        What it holds where it does not apply.
    scale : list or None
        The categories of an ordered one.
    moments : int
        Which of the filler's `Moments` are those of the rows where it applies.
    """

    summary: Numbers | Labels | None
    sources: tuple[Hashable, ...] = ()
    is_derived: bool = False
    is_skipped: bool = False
    has_lost_rule: bool = False
    otherwise: Any = np.nan
    bounds: tuple[Bound, Bound] = (None, None)
    shift: float = 0.0
    scale: list[Hashable] | None = None
    moments: int = 0

    @property
    def width(self) -> int:
        return 0 if self.summary is None else self.summary.width + self.is_skipped

    def is_answered(self, column: pd.Series) -> Array:
        return (column.notna() & ~column.isin([self.otherwise])).to_numpy()

    def features(self, column: pd.Series) -> tuple[Array, Array]:
        """(rows, width), and the rows whose value it knows. The last feature of a skipped column marks an answer."""
        if self.summary is None:
            return np.zeros((len(column), 0)), np.zeros(len(column), bool)
        values = self.summary.read(column)
        features = self.summary.features(values)
        if not self.is_skipped:
            return features, ~np.isnan(values)
        answered = self.is_answered(column)
        return np.column_stack([features, answered]), ~np.isnan(values) | (column.notna().to_numpy() & ~answered)

    def series(self, cells: Array) -> pd.Series:
        if self.scale is not None and pd.Series(cells).dropna().isin(self.scale).all():
            return pd.Series(pd.Categorical(cells, self.scale, ordered=True))
        return plain(pd.Series(cells, dtype=cells.dtype))


@dataclass(frozen=True, kw_only=True, eq=False)
class ShareableFiller:
    """All that ``remove_data(fill=True)`` keeps. Each of the ``columns`` comes after its sources.

    The ``traits`` have one value for each subject, whom the column ``person`` labels.
    """

    columns: dict[Hashable, KeptColumn]
    moments: list[Moments]
    person: Hashable | None = None
    traits: list[Hashable] = field(default_factory=list)

    @cached_property
    def owner(self) -> Array:
        """The number of each feature's column."""
        return np.repeat(np.arange(len(self.columns)), [column.width for column in self.columns.values()])

    def can_fill(self, name: Hashable) -> bool:
        column = self.columns.get(name)
        return column is not None and (column.is_derived or column.summary is not None)

    def with_sources(self, names: Iterable[Hashable]) -> set[Hashable]:
        found = set(names)
        for name in reversed(self.columns):
            if name in found:
                found.update(self.columns[name].sources)
        return found

    def with_traits(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New rows in which each subject's traits are carried to its other rows."""
        if self.person is None or self.person not in frame:
            return frame
        frame = frame.copy(deep=False)
        for name in self.traits:
            if name in frame and frame[name].hasnans:
                frame[name] = carried(frame[name], codes_of(frame[self.person]))
        return frame

    def draws(
        self,
        frame: pd.DataFrame,
        wanted: Collection[Hashable],
        hidden: Collection[Hashable],
        history: History,
        count: int,
        seed: int,
    ) -> tuple[dict[Hashable, pd.Series], list[Hashable]]:
        """The ``wanted`` columns in ``count`` copies of a frame, one below the other, with their gaps filled.

        The ``hidden`` columns help to fill only each other. Also returns the columns with values that it does not know.
        """
        rows = _Rows(self, frame, wanted, hidden, history)
        if unruled := [name for name in rows.gaps if self.columns[name].has_lost_rule]:
            warn(
                f"Gaps in {listing(unruled)} are drawn without a rule that held in the fit's data, which fill=True "
                "could not keep. Give those values where you know them.",
                DataWarning,
            )
        quantiles = Quantiles(seed, count)
        cells = rows.drawn(quantiles, 0)
        for attempt in range(1, ATTEMPTS):
            if not (wrong := rows.contradictions(cells)).any():
                break
            again = rows.drawn(quantiles, attempt)
            cells = {name: np.where(wrong, again[name], cells[name]) for name in cells}
        return {name: self.columns[name].series(cells[name].ravel()) for name in wanted}, rows.unknown


class _Rows:
    """Some new rows. Their *cells* are (draws, rows) arrays by column, of floats or of objects."""

    def __init__(
        self,
        filler: ShareableFiller,
        frame: pd.DataFrame,
        wanted: Collection[Hashable],
        hidden: Collection[Hashable],
        history: History,
    ) -> None:
        self.filler = filler
        self.history = history
        self.number = {name: v for v, name in enumerate(filler.columns)}
        self.is_hidden = np.array([name in hidden for name in filler.columns])
        self.given = dict(frame.items())
        self.size = len(frame)
        self.features = np.zeros((len(frame), len(filler.owner)))
        self.known = np.zeros((len(frame), len(filler.columns)), bool)
        self.unknown = []
        for name, given in self.given.items():
            v = self.number[name]
            column = filler.columns[name]
            self.features[:, filler.owner == v], self.known[:, v] = column.features(given)
            if column.summary is not None and not self.known[:, v].all() and given.count() > self.known[:, v].sum():
                self.unknown.append(name)

        # The gaps to fill: those that are wanted, and what their rules read.
        needed = {name: np.ones(len(frame), bool) for name in wanted}
        self.gaps: dict[Hashable, Array] = {}
        for name in filter(needed.__contains__, reversed(filler.columns)):
            gaps = needed[name] & self.given[name].isna().to_numpy() if name in self.given else needed[name]
            if gaps.any():
                self.gaps[name] = gaps
                needed |= {source: needed.get(source, False) | gaps for source in filler.columns[name].sources}
        self.read = set(needed)
        # An answer shows that its question was asked, which matters where the condition rests on a drawn cell.
        self.answers: dict[Hashable, Array] = {}
        for name in filter(lambda name: filler.columns[name].is_skipped, self.given):
            gates = self._condition(name).columns
            if any(gate in self.gaps for gate in gates):
                are_there = [self.gaps.get(gate, False) | self._is_given(gate) for gate in gates]
                is_drawn = np.any([self.gaps[gate] for gate in gates if gate in self.gaps], axis=0)
                is_answered = filler.columns[name].is_answered(self.given[name])
                self.answers[name] = is_answered & np.all(are_there, axis=0) & is_drawn
                self.read.update(gates)

    def _is_given(self, name: Hashable) -> Array:
        return self.given[name].notna().to_numpy() if name in self.given else np.zeros(self.size, bool)

    def _condition(self, name: Hashable) -> Any:
        return self.history[name].condition

    def _table(self, cells: dict[Hashable, Array], names: Iterable[Hashable], rows: Array) -> pd.DataFrame:
        return pd.DataFrame({name: self.filler.columns[name].series(cells[name][:, rows].ravel()) for name in names})

    def _applies(self, name: Hashable, cells: dict[Hashable, Array], rows: Array) -> Array:
        condition = self._condition(name)
        return condition.holds(self._table(cells, condition.columns, rows)).reshape(-1, rows.sum())

    def contradictions(self, cells: dict[Hashable, Array]) -> Array:
        """(draws, rows): where a question that was answered does not apply."""
        wrong = np.zeros(next(iter(cells.values())).shape, bool)
        for name, rows in self.answers.items():
            if rows.any():
                wrong[:, rows] |= ~self._applies(name, cells, rows)
        return wrong

    def _bounds(self, name: Hashable, cells: dict[Hashable, Array], rows: Array) -> tuple[Array, Array] | None:
        def end(bound: Bound, absent: float) -> Array:
            if not isinstance(bound, str):
                return np.array(absent if bound is None else bound)
            values = cells[bound][:, rows].astype(float)
            return np.where(np.isnan(values), absent, values)

        low, high = self.filler.columns[name].bounds
        return None if low is None and high is None else (end(low, -np.inf), end(high, np.inf))

    def _forecast(self, name: Hashable, known: Array, earlier: dict[int, Array], rows: Array, count: int) -> Forecast:
        """``earlier`` has the (draws, rows, width) features of the columns that were drawn, and zero elsewhere."""
        v = self.number[name]
        owner = self.filler.owner
        column = self.filler.columns[name]
        moments = self.filler.moments[column.moments]
        targets = np.flatnonzero(owner == v)[: column.width - column.is_skipped]
        known = known[rows] & (self.is_hidden[v] | ~self.is_hidden)
        packed = np.ascontiguousarray(np.packbits(known, axis=1))
        _, firsts, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        among = known.any(axis=0)[owner] | (owner == v)
        fits = [moments.regression(targets, known[first][owner], among) for first in firsts]
        slopes = np.array([fit[0] for fit in fits])[pattern]
        given = moments.mean[targets] + np.einsum("rf,rft->rt", self.features[rows] - moments.mean, slopes)
        mean = np.tile(given, (count, 1, 1))
        for u, features in earlier.items():
            mean += np.einsum("drf,rft->drt", features[:, rows], slopes[:, owner == u])
        residual = np.array([fit[1] for fit in fits])
        return Forecast(mean, pattern, residual, moments.mean[targets], moments.covariance[np.ix_(targets, targets)])

    def _start(self, name: Hashable, count: int) -> Array:
        given = plain(self.given[name]) if name in self.given else pd.Series(np.full(self.size, np.nan))
        column = self.filler.columns[name]
        is_float = isinstance(column.summary, Numbers) and given.dtype.kind in "fi" and not column.is_derived
        return np.tile(given.to_numpy(dtype=float if is_float else object), (count, 1))

    def drawn(self, quantiles: Quantiles, attempt: int) -> dict[Hashable, Array]:
        """The cells of the columns that are wanted, and of what their rules read."""
        count = quantiles.draws
        cells = {name: self._start(name, count) for name in self.read}
        known = self.known.copy()
        earlier: dict[int, Array] = {}
        for name in sorted(self.gaps, key=lambda name: (self.is_hidden[self.number[name]], self.number[name])):
            v = self.number[name]
            rows = self.gaps[name]
            column = self.filler.columns[name]
            if column.is_derived:
                sources = self._table(cells, column.sources, rows)
                computed = History({name: self.history[name]}).derive(sources, gaps_stay=True)[name]
                cells[name][:, rows] = plain(computed).to_numpy(dtype=object).reshape(count, -1)
                continue
            if (summary := column.summary) is None:
                if name not in self.given:
                    raise ValueError(f"A rule of the imputer needs the column {name!r}, which the new rows lack.")
                continue
            forecast = self._forecast(name, known, earlier, rows, count)
            uniform = quantiles[v, attempt][:, None]
            values = summary.draw(forecast, uniform, column.shift, self._bounds(name, cells, rows))
            filled, features = summary.cells(values), summary.features(values)
            if column.is_skipped:
                filled = np.where(self._applies(name, cells, rows), filled, column.otherwise)
                features = column.features(pd.Series(filled.ravel()))[0].reshape(*filled.shape, -1)
            cells[name][:, rows] = filled
            earlier[v] = np.zeros((count, self.size, column.width))
            earlier[v][:, rows] = features
            known[rows, v] = True
        return cells
