"""The yes-or-no events into which an outcome with levels is split: each level, or each cut of an ordered scale."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from .. import _checks
from .._typing import Array
from ..families import Family

MAX_CUTS = 10


class LevelEvent(NamedTuple):
    """That the outcome is the ``level`` at a ``place`` among its levels or, if ``is_cut``, that or a higher one."""

    place: int
    level: Hashable
    is_cut: bool

    @property
    def name(self) -> str:
        return f">= {self.level}" if self.is_cut else str(self.level)

    @property
    def words(self) -> str:
        return f"{self.level} or higher" if self.is_cut else str(self.level)

    def holds(self, codes: Array) -> Array:
        return codes >= self.place if self.is_cut else codes == self.place

    def row(self, measure: str) -> str:
        """The name of a measure's row in the table."""
        return f"[{self.name}] {measure}"


def without_event(row: str) -> str:
    """The row "auc", for the row "[mild] auc"."""
    return row.rpartition("] ")[2]


class OutcomeLevels(NamedTuple):
    """The ``labels`` of the codes 0, 1 and so on. Any other type of outcome has none."""

    labels: tuple[Hashable, ...] = ()
    are_ordered: bool = False

    @classmethod
    def of(cls, family: Family) -> "OutcomeLevels":
        return cls(family.levels, family.outcome.is_ordered)

    @property
    def has_many_cuts(self) -> bool:
        return self.are_ordered and len(self.labels) - 1 > MAX_CUTS

    def decoded(self, codes: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(codes.astype(int), pd.Index(list(self.labels)), self.are_ordered)

    def events(self) -> list[LevelEvent]:
        """Those that are scored one by one. Of many cuts, a few that are evenly spaced stand for all."""
        places = list(range(self.are_ordered, len(self.labels)))
        if self.has_many_cuts:
            places = [round(k * len(self.labels) / (MAX_CUTS + 1)) for k in range(1, MAX_CUTS + 1)]
        return [LevelEvent(place, self.labels[place], self.are_ordered) for place in places]

    def event_of(self, level: Hashable) -> LevelEvent:
        """The one that a user's ``level=`` means."""
        if not self.labels:
            raise ValueError("level= is for an ordinal or multinomial outcome. Leave it out.")
        events = self.events()
        for event in events:
            if level == event.level or str(level) == str(event.level):
                return event
        meaning = ", which each stand for that level or a higher one" if self.are_ordered else ""
        choices = _checks.listing([event.level for event in events], len(events))
        raise ValueError(f"level must be one of {choices}{meaning}, not {level!r}.")


NO_LEVELS = OutcomeLevels()
