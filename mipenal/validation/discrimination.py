"""The AUC and the concordances, with each row's influence on them, at a cost of n log n."""

import numpy as np

from .._typing import Array
from ..families.survival import RiskIndex
from .measures import Measure


def ranks(score: Array) -> Array:
    """The ranks of the scores, from zero and without holes. Scores that differ only by rounding are tied."""
    order = np.argsort(score)
    is_higher = np.diff(score[order]) > 1e-12 * np.abs(score).max()
    ranked = np.empty(len(score), np.intp)
    ranked[order] = np.append(0, np.cumsum(is_higher))
    return ranked


def auc(score: Array, event: Array, weight: Array) -> Measure:
    """The chance that a subject with the event has the higher score. The influences give DeLong's variance."""
    classes = np.array([weight * (1 - event), weight * event])
    totals = classes.sum(axis=1, keepdims=True)
    if not totals.all():
        return Measure.undefined(len(score))
    rank = ranks(score)
    shares = classes / totals
    by_rank = np.array([np.bincount(rank, share) for share in shares])
    others_below, events_below = (np.cumsum(by_rank, axis=1) - by_rank / 2)[:, rank]
    value = float(shares[1] @ others_below)
    counts = np.count_nonzero(classes, axis=1)[:, None]
    placements = np.array([1 - events_below, others_below])
    influence = shares * (placements - value) * np.sqrt(counts / np.maximum(counts - 1, 1))
    return Measure(value, influence.sum(axis=0))


def ordered_concordance(score: Array, level: Array, weight: Array) -> Measure:
    """The chance that, of two subjects at different levels, the higher has the higher score. For two it is the AUC."""
    _, level, counts = np.unique(level, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return Measure.undefined(len(score))
    rank = ranks(score)
    totals = np.bincount(level, weight)
    agreeing = np.empty(len(score))  # the weight of those with whom a row makes a concordant pair
    lower, higher = np.zeros(rank.max() + 1), np.bincount(rank, weight)  # by rank, the weight of such levels
    for k in range(len(counts)):
        rows = level == k
        at_level = np.bincount(rank[rows], weight[rows], len(lower))
        higher -= at_level
        lower_and_below = np.cumsum(lower) - lower / 2
        higher_and_above = higher.sum() - np.cumsum(higher) + higher / 2
        agreeing[rows] = (lower_and_below + higher_and_above)[rank[rows]]
        lower += at_level
    others = (totals.sum() - totals)[level]
    pairs = weight @ others / 2
    value = float(np.clip(weight @ agreeing / (2 * pairs), 0, 1))
    as_delong = np.sqrt(counts / np.maximum(counts - 1, 1))[level]
    return Measure(value, weight * (agreeing - value * others) / pairs * as_delong)


def _earlier_and_lower(rank: Array, weight: Array) -> Array:
    """For each place in a sequence, the weight of the earlier places of lower rank, and half that of equal rank.

    Two ranks first differ in one bit. A stable partition by each bit in turn keeps those that agree so far together.
    """
    found = np.zeros(len(rank))
    places = order = np.arange(len(rank))

    def earlier_in_run(keys: Array, values: Array) -> Array:
        sums = np.cumsum(values) - values
        return sums - sums[np.maximum.accumulate(places * np.append(True, keys[1:] != keys[:-1]))]

    for bit in reversed(range(int(rank.max()).bit_length())):
        leading = rank[order] >> bit
        is_high = (leading & 1).astype(bool)
        found[order] += is_high * earlier_in_run(leading >> 1, weight[order] * ~is_high)
        order = np.append(order[~is_high], order[is_high])
    found[order] += earlier_in_run(rank[order], weight[order]) / 2
    return found


def _up_to(points: tuple[Array, Array, Array], times: Array, rank: Array) -> tuple[Array, Array]:
    """Of (time, rank, weight) points up to each of ``times``: the weight below its ``rank``, and the whole weight."""
    order = np.argsort(np.append(points[0], times), kind="stable")  # a point comes before a question at its time
    weight = np.append(points[2], np.zeros(len(times)))[order]
    answers = np.empty((2, len(order)))
    answers[:, order] = _earlier_and_lower(np.append(points[1], rank)[order], weight), np.cumsum(weight)
    return answers[0, len(points[0]) :], answers[1, len(points[0]) :]


def concordance(score: Array, index: RiskIndex, weight: Array) -> Measure:
    """The chance that a subject who fails has a higher score than one in its stratum who is still at risk."""
    n = len(score)
    rank = ranks(score)
    event = index.event[0]
    failure = index.last[0]
    # Each subject outlasts the events at the times first to before - 1; those tied with its own do not count.
    first = index.first[0]
    before = np.where(first < index.counts[0], failure + (event == 0), first)

    at_risk = np.append(first, before), np.tile(rank, 2), np.append(weight, -weight)
    below, outlasting = event * np.array(_up_to(at_risk, failure, rank))
    ends = np.array(_up_to((failure, rank, weight * event), np.append(before, first) - 1, np.tile(rank, 2)))
    failed_below, outlasted = ends[:, :n] - ends[:, n:]
    pairs = weight @ outlasting
    if not pairs > 1e-12 * weight.max() ** 2:
        return Measure.undefined(n)
    value = float(weight @ below / pairs)
    agreeing = below + outlasted - failed_below
    return Measure(value, weight * (agreeing - value * (outlasting + outlasted)) / pairs)
