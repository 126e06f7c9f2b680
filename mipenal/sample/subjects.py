"""Which rows are one person. Nothing else in the package decides that."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..exceptions import DataWarning, warn
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..report.record import Counts

# The share of start/stop rows that must begin where another ends before they are taken for periods of one follow-up.
CONTINUED = 0.1


class Basis(Enum):
    """How the subjects are known."""

    ROWS = "rows"  # nothing suggests that a person has several rows
    STATED = "stated"  # by subject=
    ADJOINING = "adjoining"  # they are clusters, each of whose start/stop rows begins where the last one ended
    GUESSED = "guessed"  # they are clusters whose start/stop rows never overlap, but relatives' rows need not either
    UNKNOWN = "unknown"  # rows in clusters, or start/stop rows that nothing names: a row may or may not be a person


class FollowUp(NamedTuple):
    """Each row is at risk on (start, stop], and ends in an event or not. The arrays are (imputations, rows)."""

    start: Array  # minus infinity, if none was given
    stop: Array
    event: Array

    @classmethod
    def of(cls, response: Response | None) -> "FollowUp | None":
        """None, unless the outcome is a time to an event."""
        if not isinstance(response, SurvivalResponse):
            return None
        return cls(*np.broadcast_arrays(response.start, response.stop, response.values))

    @property
    def has_periods(self) -> bool:
        """Whether the rows have starts, so that several can make up one follow-up."""
        return bool(np.isfinite(self.start[0]).any())

    def take(self, rows: Array) -> "FollowUp":
        return FollowUp(self.start[:, rows], self.stop[:, rows], self.event[:, rows])


def guess_basis(follow_up: FollowUp | None, clusters: Array) -> Basis:
    """Whether clusters are persons. They are unless the answer is ``Basis.UNKNOWN``.

    Give only the rows that count. The first imputation decides.
    """
    if np.bincount(clusters).max() == 1:
        return Basis.ROWS
    if follow_up is None:
        return Basis.UNKNOWN
    order = np.lexsort([follow_up.start[0], clusters])
    continues = np.diff(clusters[order]) == 0
    pauses = (follow_up.start[0, order[1:]] - follow_up.stop[0, order[:-1]])[continues]
    if (pauses < 0).any():  # nobody is at risk twice at once
        return Basis.UNKNOWN
    return Basis.GUESSED if pauses.any() else Basis.ADJOINING


def first_rows(subjects: Array, counted: Array, start: Array | None = None) -> Array:
    """The position of each subject's first row that counts: the earliest, or the topmost if rows have no ``start``."""
    rows = np.flatnonzero(counted)
    keys = [subjects[rows]] if start is None else [start[rows], subjects[rows]]
    rows = rows[np.lexsort(keys)]
    return rows[np.diff(subjects[rows], prepend=-1) > 0]


def opening_rows(subjects: Array, counted: Array, start: Array, stop: Array) -> Array:
    """Marks the rows that count and begin before any other of their subject has ended.

    Of consecutive periods that is the first. Rows that run side by side, as those of two eyes do, are all marked.
    """
    first_end = np.full(subjects.max() + 1, np.inf)
    np.minimum.at(first_end, subjects[counted], stop[counted])
    return counted & (start < first_end[subjects])


def portions(subjects: Array, counted: Array, follow_up: FollowUp) -> Array:
    """The part of its subject's time at risk that each row holds, in the first imputation.

    Those of a subject sum to the number of its `opening_rows`, which is what it would have without the splitting.
    """
    start, stop = follow_up.start[0], follow_up.stop[0]
    length = (stop - start) * counted
    wholes = np.bincount(subjects, opening_rows(subjects, counted, start, stop))[subjects]
    return np.divide(length * wholes, np.bincount(subjects, length)[subjects], out=np.zeros(len(length)), where=counted)


def question_guess() -> None:
    """Warn that a result takes clusters for persons."""
    warn(
        "The start/stop rows of each cluster never overlap, so each cluster was taken for one person, but some of the "
        "rows do not adjoin. If a cluster holds several people, such as a parent and a child, this result is wrong. "
        "Name the column that tells people apart with subject=, also if it is that of groups=.",
        DataWarning,
    )


def question_counts(counts: Counts) -> None:
    """Call this before printing a record's count of subjects. Unlike the sample, the record outlasts the data."""
    if counts.are_subjects_guessed:
        question_guess()


def question_unnamed_periods(follow_up: FollowUp) -> None:
    """Refuse, or warn of, start/stop rows that are each taken for a person and look like periods of fewer people."""
    start, stop, event = follow_up.start[0], follow_up.stop[0], follow_up.event[0]
    if np.mean(start[1:] == stop[:-1]) > CONTINUED:
        raise ValueError("Subjects seem to have several rows. Name them with subject=, so that each counts once.")
    # In another order, the rows of a subject look like late entries at rounded times.
    if np.mean(np.isin(start, stop[event == 0])) > CONTINUED:
        warn(
            "Many rows begin when another is censored, and each row counts as a subject here. If subjects have "
            "several rows, this result is wrong: name the subjects with subject=.",
            DataWarning,
        )
