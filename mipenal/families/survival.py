"""Times to an event, and who is at risk when."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from ..storage import Transient
from .response import Response

SAME_TIME = 1e-10  # a relative difference that is only rounding


class RiskIndex:
    """The one sort that the partial likelihood needs. Each array has a row for each outcome that differs.

    The distinct event times of each stratum are numbered in turn, ``counts`` in all.

    Attributes
    ----------
    first, last : (outcomes, n)
        The first and the last of those times in a subject's (start, stop]. Both are ``counts`` if there is none.
    times, strata, opens : (outcomes, times)
        Each time's value, its stratum, and whether it is the first there.
    truncated : bool
        Whether anybody enters after the first event of their stratum.
    """

    def __init__(self, event: Array, start: Array, stop: Array, strata: Array) -> None:
        if all((part == part[0]).all() for part in (event, start, stop, strata)):
            event, start, stop, strata = event[:1], start[:1], stop[:1], strata[:1]
        self.event = np.ascontiguousarray(event)
        self.first = np.empty(event.shape, np.intp)
        self.last = np.empty(event.shape, np.intp)
        self.counts = np.empty(len(event), np.intp)
        room = (len(event), max(int(event.sum(axis=1).max()), 1))
        self.times = np.zeros(room)
        self.strata = np.zeros(room, np.intp)
        self.opens = np.ones(room, np.uint8)
        self.truncated = False
        for d in range(len(event)):
            self._index(d, start[d], stop[d], strata[d])

    def _index(self, d: int, start: Array, stop: Array, strata: Array) -> None:
        # One whole number for each stratum and time, which sorts by stratum first.
        distinct, stop_rank = np.unique(stop, return_inverse=True)
        span = len(distinct) + 1
        stop_key = strata * span + stop_rank + 1
        start_key = strata * span + np.searchsorted(distinct, start, side="right")
        keys = np.unique(stop_key[self.event[d] > 0])
        count = self.counts[d] = len(keys)

        first = np.searchsorted(keys, start_key, side="right")
        last = np.searchsorted(keys, stop_key, side="right") - 1
        at_risk = first <= last
        self.first[d] = np.where(at_risk, first, count)
        self.last[d] = np.where(at_risk, last, count)
        self.times[d, :count] = distinct[keys % span - 1]
        self.strata[d, :count] = keys // span
        self.opens[d, 1:count] = np.diff(keys // span) > 0
        self.truncated |= not self.opens[d, first[at_risk]].all()


@dataclass(frozen=True)
class SurvivalResponse(Response, Transient):
    """``values`` is 1 for an event and 0 for censoring, at ``stop``. A subject is at risk on (start, stop].

    Attributes
    ----------
    start
        Minus infinity, if none was given.
    strata
        Numbered from zero. Each has a baseline hazard of its own.
    """

    _transient = ("index",)

    start: Array
    stop: Array
    strata: Array

    def flattened(self) -> "SurvivalResponse":
        """Each imputation has strata of its own. In one risk set, every event would be an m-fold tie."""
        strata = self.strata + (self.strata.max() + 1) * np.arange(len(self.strata))[:, None]
        return Response.flattened(replace(self, strata=strata))

    @cached_property
    def index(self) -> RiskIndex:
        return RiskIndex(self.values, self.start, self.stop, self.strata)

    def hazard_steps(self) -> tuple[RiskIndex, Array]:
        """The first imputation without its strata, and at each of its times the share of those at risk who fail."""
        index = RiskIndex(self.values[:1], self.start[:1], self.stop[:1], np.zeros_like(self.strata[:1]))
        count = index.counts[0]
        entering = np.bincount(index.first[0], minlength=count + 2)
        leaving = np.bincount(index.last[0] + 1, minlength=count + 2)
        at_risk = np.cumsum(entering - leaving)[:count]
        return index, np.bincount(index.last[0], self.values[0], count + 1)[:count] / at_risk

    def nelson_aalen(self) -> Array:
        """Each subject's cumulative hazard over its time at risk, in the first imputation and without strata."""
        index, steps = self.hazard_steps()
        cumulative = np.concatenate([[0], np.cumsum(steps), [steps.sum()]])
        return cumulative[index.last[0] + 1] - cumulative[index.first[0]]
