"""Follow-up in a row for each person and period, with ``Surv(start, stop, event)`` or with a plain 0/1 outcome.

The number of a person's rows, and their exposure, are then part of the outcome.
"""

from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.specification import Specification
from ..exceptions import quiet
from ..sample.subjects import first_rows
from . import survival_predictors as survival
from .plan import Plan
from .recipe import Recipe

PROBED_ROWS = 2000
ROUNDING = 0.01  # the share of an exposure's variance that rounded times may leave unexplained
BY_CHANCE = 1e-4  # below this, it is no accident that every event is on its person's last row


class Periods(NamedTuple):
    """By person: the first row, and the event, the cumulative hazard and two curves of those over all rows."""

    firsts: Array
    courses: Array


def _events(column: pd.Series, people: Array) -> Array | None:
    """The rows that differ from the value with which a follow-up goes on, if nobody has two."""
    codes = pd.factorize(column)[0]
    has_several = np.bincount(people)[people] > 1
    counts = np.bincount(codes[has_several & (codes >= 0)])
    if not len(counts):
        return None
    events = (codes >= 0) & (codes != counts.argmax())
    return events if np.bincount(people, events).max() == 1 else None


def _orders(frame: pd.DataFrame, outcome: Collection[Hashable]) -> Iterator[Array]:
    """Ranks by which the rows might follow each other: as they stand, or by one of the complete columns."""
    yield np.arange(len(frame))
    for name, column in frame.items():
        if name not in outcome and not column.hasnans:
            try:
                yield pd.factorize(column, sort=True)[0]
            except TypeError:
                continue


def _places(frame: pd.DataFrame, outcome: Collection[Hashable], people: Array, events: Array) -> Array | None:
    """Each row's place in its person's follow-up, from zero; None unless some order has every event come last."""
    sizes = np.bincount(people)
    are_matched_sets = events.sum() == len(sizes) and np.ptp(sizes) == 0
    if are_matched_sets or np.log(sizes[people[events]]).sum() < -np.log(BY_CHANCE):
        return None
    for ranks in _orders(frame, outcome):
        order = np.lexsort([ranks, people])
        places = np.empty(len(order), np.intp)
        places[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        has_ties = ((np.diff(ranks[order]) == 0) & (np.diff(people[order]) == 0)).any()
        if not has_ties and (places == sizes[people] - 1)[events].all():
            return places
    return None


def _courses(people: Array, events: Array, hazards: Array) -> Array:
    """A person's whole follow-up in the terms by which a survival outcome predicts, from those of the rows."""
    event, hazard = np.bincount(people, events), np.bincount(people, hazards)
    return np.column_stack([event, hazard, np.sqrt(hazard), event * np.sqrt(hazard)])


def find_periods(recipe: Recipe, frame: pd.DataFrame, people: Array | None) -> Periods | None:
    """None, unless the subjects or clusters that ``people`` numbers have a row for each period of a follow-up."""
    if people is None:
        return None
    if recipe.survival is not None:
        if (firsts := survival.first_periods(recipe.survival, frame, people)) is None:
            return None
        rows = survival.predictors(recipe.survival, frame)
        return Periods(firsts, _courses(people, rows[survival.EVENT], rows[survival.HAZARD]))
    for name in recipe.outcome:
        events = _events(frame[name], people)
        if events is not None and (places := _places(frame, recipe.outcome, people, events)) is not None:
            life_table = np.bincount(places, events) / np.bincount(places)
            firsts = first_rows(people, np.ones(len(people), bool), places)
            return Periods(firsts, _courses(people, events, life_table[places]))
    return None


def ends_of(plan: Plan, exposure: int) -> set[int]:
    """The complete variables that repeat an exposure: copies in other units, or the stop in stop - start."""
    others = plan.missing == 0
    others[exposure] = False
    columns = 1 + np.flatnonzero((others & ~plan.outcome & ~plan.categorical)[plan.owner])
    rows = np.flatnonzero(~plan.gaps[exposure])
    rows = rows[:: max(len(rows) // PROBED_ROWS, 1)]
    values = plan.values[rows, exposure]
    if not len(columns) or len(columns) > len(rows) / 2 or not np.ptp(values):
        return set()
    # The column may hold the exposure or, as an offset, its logarithm.
    forms = np.column_stack([values, np.exp(values - values.max()), *([np.log(values)] if values.min() > 0 else [])])
    forms = (forms - forms.mean(axis=0)) / forms.std(axis=0)
    ends: set[int] = set()
    while len(columns):  # the table may tell it in several ways
        x = plan.z[np.ix_(rows, np.append(0, columns))]
        slopes = np.linalg.lstsq(x, forms, rcond=1e-6)[0]
        is_exact = (forms - x @ slopes).var(axis=0) < ROUNDING
        if not is_exact.any():
            break
        end = int(slopes[1:, is_exact].max(axis=1).argmax())
        ends.add(int(plan.variables_of(columns)[end]))
        columns = np.delete(columns, end)
    return ends


def ends_at_the_event(spec: Specification, frame: pd.DataFrame) -> bool:
    """Whether the model's exposure is a time to its event, and not one that was fixed beforehand."""
    known = {"the data": frame[list(dict.fromkeys([*spec.formula.outcome.columns, *spec.roles.offset]))].dropna()}
    try:
        with quiet():
            events, offset = spec.response(known).values[0], spec.offsets(known)[0]
    except ValueError:  # the analysis model says what is wrong with them
        return False
    if np.unique(events).tolist() != [0, 1]:
        return False
    # Events fall on fixed exposures in proportion to their length, and so on longer ones than usual.
    exposure = np.exp(offset - offset.max())
    usual, in_proportion = exposure.mean(), np.average(exposure, weights=exposure)
    return bool(exposure[events == 1].mean() < (usual + in_proportion) / 2)
