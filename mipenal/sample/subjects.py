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

    @property
    def seems_continued(self) -> bool:
        """Whether many rows begin when another is censored, as the periods of a subject do in any order."""
        return bool(np.mean(np.isin(self.start[0], self.stop[0, self.event[0] == 0])) > CONTINUED)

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


def spanning_row(subjects: Array, clusters: Array, counted: Array) -> int | None:
    """A row whose subject has another row in another cluster, if there is one."""
    cluster_of = np.zeros(subjects.max() + 1, np.intp)
    cluster_of[subjects[counted]] = clusters[counted]
    strays = counted & (clusters != cluster_of[subjects])
    return int(np.argmax(strays)) if strays.any() else None


class Subjects(NamedTuple):
    """Each row's subject, or None if each row stands for itself; how that is known; and whether they are clusters."""

    codes: Array | None
    basis: Basis
    become_clusters: bool = False


def find_subjects(
    *,
    stated: Array | None,
    imputed_clusters: Array | None,
    clusters: Array | None,
    is_survey: bool,
    rows: Array,
    follow_up: FollowUp | None,
) -> Subjects:
    """Decide who is who.

    The first three arguments number all rows of a table: by ``subject=``, by the ``groups=`` of the imputation, and by
    the model's clusters or PSUs. ``rows`` are the positions of those that count, and ``follow_up`` is theirs.
    """
    if stated is not None:
        return Subjects(stated, Basis.STATED, clusters is None and _are_dependent(stated[rows], follow_up))
    if follow_up is None or not follow_up.has_periods:
        is_grouped = clusters is not None and not is_survey  # the rows of a survey are its respondents
        return Subjects(None, guess_basis(None, clusters[rows]) if clusters is not None and is_grouped else Basis.ROWS)
    for codes in (clusters, imputed_clusters):
        if codes is None or (basis := guess_basis(follow_up, codes[rows])) is Basis.UNKNOWN:
            continue
        if basis is Basis.ROWS and is_survey and codes is clusters:
            continue  # a survey without PSUs says nothing of who is who
        if clusters is None or spanning_row(codes[rows], clusters[rows], np.ones(len(rows), bool)) is None:
            return Subjects(None if basis is Basis.ROWS else codes, basis)
    return Subjects(None, Basis.UNKNOWN)


def _are_dependent(subjects: Array, follow_up: FollowUp | None) -> bool:
    """Whether some subject has several outcomes, so that standard errors must allow for that.

    Periods that lead to at most one event are independent given the past, which is all that a partial likelihood asks.
    """
    outcomes = np.ones((1, len(subjects))) if follow_up is None else follow_up.event
    if max(np.bincount(subjects, row).max() for row in outcomes) <= 1:
        return False
    if subjects.min() == subjects.max():
        raise ValueError("All rows belong to one subject, so nothing can be said of others. Check subject=.")
    return True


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
    if np.mean(follow_up.start[0, 1:] == follow_up.stop[0, :-1]) > CONTINUED:
        raise ValueError("Subjects seem to have several rows. Name them with subject=, so that each counts once.")
    # In another order, the rows of a subject look like late entries at rounded times.
    if follow_up.seems_continued:
        warn(
            "Many rows begin when another is censored, and each row counts as a subject here. If subjects have "
            "several rows, this result is wrong: name the subjects with subject=.",
            DataWarning,
        )
