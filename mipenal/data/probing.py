"""Learning what a user's function makes its columns from, by calling it on altered frames."""

import pickle
import random
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import ignoring
from .columns import as_column, cells_of, differs, is_plain_number
from .frames import detached
from .polars_frames import as_pandas

Changes: TypeAlias = dict[Hashable, Array]  # by column, the rows that changed
_FEW_COLUMNS = 12  # more are first tried in halves
_MOST_SINGLE_TRIALS = 40
_SAMPLED_ROWS = 1000
_FREE_SECONDS = 0.25  # what trials may take in any case, so that a quick function is always traced in full
_FIRST_TAG = 7e14  # far from any real data, and still exact as a float


class _Generators:
    """Where the global random generators of NumPy and Python stand."""

    def __init__(self) -> None:
        self.states = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002

    def have_moved(self) -> bool:
        numpy, python = _Generators().states
        return python != self.states[1] or pickle.dumps(numpy) != pickle.dumps(self.states[0])

    def rewind(self) -> None:
        np.random.set_state(self.states[0])  # noqa: NPY002
        random.setstate(self.states[1])


class Probe:
    """A copy of the function, which has its own copies of the lists and generators that the function refers to.

    Its trials should take no longer than the real calls did, which took these ``seconds``. Every call is priced as the
    quickest so far, because the others also show imports and a busy machine.
    """

    def __init__(self, function: Callable[[pd.DataFrame], Any], seconds: Sequence[float]) -> None:
        self._given = function
        self._price = min(seconds)
        self._allowance = max(len(seconds) * self._price, _FREE_SECONDS)
        self._copy: Callable[[pd.DataFrame], Any] | None = None
        self._draws: bool | None = None  # whether it is random, once that is known

    def affords(self, calls: int) -> bool:
        return calls * self._price <= self._allowance

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame | None:
        """What it returns, or None if it fails.

        What it draws from the global generators is put back, so that a seeded script gives the numbers that it gave.
        What another thread draws meanwhile is not, or that thread would draw the same numbers again.
        """
        generators = _Generators()
        is_alone = threading.active_count() == 1
        self._allowance -= self._price
        result = self._call(frame)
        if generators.have_moved() and (is_alone or self._is_random(frame, result)):
            generators.rewind()
        return result

    def _is_random(self, frame: pd.DataFrame, result: pd.DataFrame | None) -> bool:
        if self._draws is None and result is not None:
            again = self._call(frame)
            self._draws = again is None or not again.equals(result)
        return bool(self._draws)

    def _call(self, frame: pd.DataFrame) -> pd.DataFrame | None:
        if self._copy is None:
            import cloudpickle

            self._copy = self._given
            with suppress(Exception):  # what cannot be copied is used as it is
                self._copy = cloudpickle.loads(cloudpickle.dumps(self._given))
        # This is the user's code, on data that it was not written for.
        with ignoring(), np.errstate(all="ignore"), suppress(Exception):
            start = time.perf_counter()
            result = as_pandas(self._copy(detached(frame)))
            self._price = min(self._price, time.perf_counter() - start)  # it falls with fewer rows
            if isinstance(result, pd.DataFrame) and result.columns.is_unique:
                return result
        return None

    def rows_kept(self, frame: pd.DataFrame) -> Array | None:
        """The position in ``frame`` of each row that it returns, if a column of tags comes through it."""
        tags = pd.DataFrame({"row tag": _FIRST_TAG + np.arange(len(frame))}, index=frame.index)
        if (result := self(pd.concat([frame, tags], axis=1))) is None:
            return None
        for j in reversed(range(result.shape[1])):  # by value, since the function may rename every column
            if (column := result.iloc[:, j]).dtype == float:
                rows = column.to_numpy() - _FIRST_TAG
                if np.isin(rows, np.arange(len(frame))).all():
                    return rows.astype(np.intp)
        return None


def changes(expected: pd.DataFrame, found: pd.DataFrame | None, names: Sequence[Hashable]) -> Changes | None:
    """Where these columns of ``expected`` differ in ``found``. None if the two cannot be compared."""
    if found is None:
        return None
    is_there = np.ones(len(expected), bool)
    if not found.index.equals(expected.index):
        if found.index.is_unique and expected.index.is_unique and expected.index.isin(found.index).any():
            positions = found.index.get_indexer(expected.index)
            is_there = positions >= 0
            found = found.take(positions)
        elif len(found) != len(expected):
            return None
    by_column = {}
    for name in names:
        changed = is_there & (differs(expected[name], found[name]) if name in found else True)
        if changed.any() and name in found and expected[name].dtype == found[name].dtype == float:
            # A matrix product rounds by the layout of its arrays.
            changed &= ~np.isclose(expected[name].to_numpy(), found[name].to_numpy(), rtol=1e-12, atol=0)
        if changed.any():
            by_column[name] = changed
    return by_column


def _redrawn(frame: pd.DataFrame, cells: Array | None = None) -> pd.DataFrame:
    """Each cell, or each of the marked ``cells``, with the value of a random row of its column."""
    rng = np.random.default_rng(0)
    columns = {}
    for j, (_, column) in enumerate(frame.items()):
        if cells is None:
            rows = rng.integers(len(frame), size=len(frame))
        else:
            rows = np.arange(len(frame))
            rows[cells[:, j]] = rng.integers(len(frame), size=cells[:, j].sum())
        values = cells_of(column).take(rows)
        columns[j] = values if is_plain_number(values.dtype) else as_column(values)
    return pd.DataFrame(columns, copy=False).set_axis(frame.index).set_axis(frame.columns, axis=1)


class Sources(NamedTuple):
    """The columns that a made column reads or, if they are not ``certain``, that it may read."""

    names: tuple[Hashable, ...]
    certain: bool


class Trials:
    """Which of the ``made`` columns change when some columns of ``frame`` take the values of other rows.

    A change in a ``witness``, a column that the function only passes on, shows that rows moved, and voids the trial.
    """

    def __init__(self, probe: Probe, frame: pd.DataFrame, made: list[Hashable], witnesses: list[Hashable]) -> None:
        self.probe = probe
        self.frame = frame
        self.made = made
        self.witnesses = witnesses
        self.baseline = probe(frame)

    @property
    def works(self) -> bool:
        return self.baseline is not None and all(name in self.baseline for name in self.made)

    def _beside(self, drawn: pd.DataFrame) -> pd.DataFrame:
        both = pd.concat([self.frame, drawn], axis=1)
        return both.copy() if len(both) <= 2 * _SAMPLED_ROWS else both  # a copy joins the blocks, for quicker trials

    @cached_property
    def _beside_redrawn(self) -> pd.DataFrame:
        return self._beside(_redrawn(self.frame))

    def _altered(self, names: Sequence[Hashable], cells: Array | None) -> pd.DataFrame:
        width = self.frame.shape[1]
        chosen = [self.frame.columns.get_loc(name) for name in names]
        positions = np.arange(width)
        if cells is None:
            positions[chosen] += width
            return self._beside_redrawn.take(positions, axis=1)
        positions[chosen] = width + np.arange(len(chosen))
        return self._beside(_redrawn(self.frame.take(chosen, axis=1), cells)).take(positions, axis=1)

    def altering(self, names: Sequence[Hashable], cells: Array | None = None) -> Changes | None:
        """Alter these columns, in all rows or in the (rows, names) ``cells``. None if nothing can be learned."""
        assert self.baseline is not None
        altered = set(names)
        witnesses = [name for name in self.witnesses if name not in altered and name in self.baseline][:3]
        found = changes(self.baseline, self.probe(self._altered(names, cells)), [*self.made, *witnesses])
        return None if found is None or any(name in found for name in witnesses) else found

    def on_fewer_rows(self, telling: Array) -> "Trials":
        """The same on the ``telling`` rows and a spread of others, if the function allows that."""
        if len(self.frame) <= 2 * _SAMPLED_ROWS:
            return self
        rows = np.union1d(telling, np.linspace(0, len(self.frame) - 1, _SAMPLED_ROWS).astype(int))
        fewer = Trials(self.probe, self.frame.take(rows), self.made, self.witnesses)
        return fewer if fewer.works else self

    def sources(self, suspects: set[Hashable]) -> dict[Hashable, Sources]:
        """The columns that each made column reads. They stay uncertain if finding them would take too long.

        If a trial of one column fails, that column counts as read if it is among the ``suspects``.
        """
        names = self.frame.columns.tolist()
        reads = np.ones((len(self.made), len(names)), bool)

        def rule_out(chosen: Array) -> bool:
            found = self.altering([names[j] for j in np.flatnonzero(chosen)])
            if found is not None:
                reads[np.ix_(np.array([name not in found for name in self.made]), chosen)] = False
            return found is not None

        # Halving by each binary digit of the position finds a single source among p columns in 2 log p trials.
        positions = np.arange(len(names))
        digits = (len(names) - 1).bit_length() if len(names) > _FEW_COLUMNS else 0
        for digit in range(digits if self.probe.affords(2 * digits) else 0):
            is_set = (positions >> digit) % 2 == 1
            rule_out(is_set)
            rule_out(~is_set)
        tried = np.zeros(len(names), bool)
        for k in np.argsort(reads.sum(axis=1), kind="stable"):
            untried = reads[k] & ~tried
            is_in_reach = np.sum(tried | untried) <= _MOST_SINGLE_TRIALS and self.probe.affords(untried.sum())
            if reads[k].sum() > 1 and is_in_reach:
                for j in np.flatnonzero(untried):
                    if not rule_out(positions == j) and names[j] not in suspects:
                        reads[:, j] = False
                tried |= untried
        return {
            name: Sources(tuple(names[j] for j in np.flatnonzero(read)), bool(read.sum() == 1 or tried[read].all()))
            for name, read in zip(self.made, reads)
        }
