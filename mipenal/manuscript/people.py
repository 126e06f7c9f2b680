"""Whom Table 1 describes, and which of a subject's rows speaks for each column."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from .._typing import Array, PerRow
from ..data.columns import plain
from ..data.imputations import Imputations
from ..design.description import varies_within
from ..formula.parser import Formula
from ..formula.row_values import named_frames
from ..sample.sample import Sample
from ..sample.sampling import Sampling
from ..sample.subjects import Basis, FollowUp, first_rows
from ..sample.survey import Survey


@dataclass(frozen=True, kw_only=True)
class SubjectColumn:
    """A column with each subject's value in their first row.

    ``moment`` is None if no subject's value changes. Otherwise the value is that at the "start" or the "end" of the
    follow-up, or at the first "event" and, without one, at the end.
    """

    name: Hashable
    values: list[pd.Series]  # by imputation, or one for all
    missing: float  # the subjects who lacked it before any imputation
    filled: float  # those for whom it was imputed
    moment: str | None = None


def _periods_of_imputer(data: Imputations) -> tuple[Formula | None, FollowUp | None]:
    """The start/stop outcome that the data were imputed for, if they still have its columns."""
    formula = None if data.imputer is None else data.imputer._core.recipe.survival
    if formula is None or formula.survival.start is None or not set(formula.outcome.columns) <= set(data.columns):
        return None, None
    with suppress(ValueError):  # a map may have changed them
        frames = named_frames(data.frames.select(formula.outcome.columns))
        return formula, FollowUp.of(formula.survival.read(formula.namespace, frames))
    return None, None


class People:
    """The subjects of some data, settled as a model would settle them. ``inside`` marks the rows of a subset."""

    def __init__(
        self, data: Imputations, weights: PerRow, survey: Survey | None, subject: PerRow, inside: Array | None
    ) -> None:
        self.data = data
        subject = data.subject if subject is None else subject
        first = data.frames[0]
        has_groups = subject is None and data.groups in data.columns and not first[data.groups].hasnans
        # The rows of a survey lie in its own units, but the imputation's clusters may still be the persons.
        groups = data.groups if has_groups and survey is None and first[data.groups].nunique() > 1 else None
        sampling = Sampling.read(weights, groups, survey, named_frames(data.frames), subject=subject, inside=inside)
        if groups is None:
            sampling = sampling.with_possible_subjects(first, data.groups)
        self.outcome, follow_up = _periods_of_imputer(data)
        if data.nobs > 1:
            self.sample = Sample.of(sampling, first.index, data.m, inside=inside, follow_up=follow_up)
        else:  # too few for a model, but not for a table
            ones = np.ones((data.m, 1))
            self.sample = Sample(sampling=Sampling(), index=first.index, weights=ones, offset=0 * ones)

    @property
    def are_groups(self) -> bool:
        """Whether the subjects are the clusters that the data were imputed with."""
        return self.sample.basis in (Basis.ADJOINING, Basis.GUESSED)

    @property
    def weights(self) -> Array:
        """(imputations, rows): each subject's weight in their first row, and zero in all others."""
        sample = self.sample
        if sample.sampling.weights is None:
            return sample.first_rows * 1.0
        return sample.subject_totals(sample.subject_weights) * sample.first_rows

    def _observed(self, name: Hashable) -> Array:
        return ~self.data.missing([name])[:, 0] & self.data.frames.column(name, 0).notna().to_numpy()

    def _changes(self, name: Hashable) -> bool:
        """Whether two observed values of some subject differ."""
        codes = pd.factorize(plain(self.data.frames.column(name, 0)))[0]
        return varies_within(self.sample.subjects, codes, self.sample.ever_counted & self._observed(name))

    def has_one_value(self, name: Hashable) -> bool:
        """Whether the column gives each subject one value: it never changes, or one period comes first."""
        sample = self.sample
        return not (sample.has_repeats and self._changes(name)) or sample.has_first_periods

    def _moment(self, name: Hashable) -> str | None:
        if not self._changes(name):
            return None
        if not self.has_one_value(name):
            raise ValueError(
                f"Column {name!r} changes within subjects, so it has no one value to describe each by. Choose one "
                "row of each subject with subset=, as in subset='visit == 1', or leave the column out."
            )
        assert self.outcome is not None and self.outcome.survival is not None
        if name in self.outcome.survival.event.columns:
            return "event"
        return "end" if name in self.outcome.survival.stop.columns else "start"

    def _sources(self, name: Hashable, moment: str | None) -> Array:
        """(imputations, rows): for each row, the row of its subject that holds the value."""
        sample = self.sample
        if moment is None:
            ranks = np.where(sample.first_rows, 1, 2) * ~self._observed(name)
        else:
            assert sample.follow_up is not None
            start, _, event = sample.follow_up
            ranks = start if moment == "start" else -start
            if moment == "event":  # the earliest event, before the latest of the other rows
                ranks = np.where(event > 0, start - 2 * np.abs(start).max() - 1, ranks)
        sources = np.tile(np.arange(sample.n), (sample.m, 1))
        for d, counted in enumerate(sample.counted):
            chosen = first_rows(sample.subjects, counted, ranks[d])
            of_subject = np.zeros(sample.subjects.max() + 1, np.intp)
            of_subject[sample.subjects[chosen]] = chosen
            sources[d, counted] = of_subject[sample.subjects[counted]]
        return sources

    def column(self, name: Hashable) -> SubjectColumn:
        data = self.data
        if data.frames.varies(name):
            values = [plain(data.frames.column(name, d)) for d in range(data.m)]
        else:
            values = [plain(data.frames.column(name, 0))]
        missing, filled = data.missing([name])[:, 0], data.filled([name])[:, 0]
        moment = None
        if self.sample.has_repeats:
            moment = self._moment(name)
            sources = self._sources(name, moment)
            values = [column.take(rows) for column, rows in zip(cycle(values), sources)]
            missing, filled = missing[sources], filled[sources]

        def count(marked: Array) -> float:
            return np.count_nonzero(marked & self.sample.first_rows) / data.m

        return SubjectColumn(name=name, values=values, missing=count(missing), filled=count(filled), moment=moment)
