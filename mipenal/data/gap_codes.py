"""Telling numbers that stand for a gap, such as -99 or 999, from the ends of a real scale."""

import numpy as np

from .._typing import Array

_EDGE = 5  # the outermost values, which tell how densely a column is filled at its end
_MISSED = 10  # so many values would have fallen between that end and a code, had the column gone on
_MISSED_ON_A_SCALE = 20  # more for one digit, which the tail of a count often reaches
_LONG_SCALE = 20  # from here on, a scale that dips just below zero is hardly meant to


def _usual_codes() -> frozenset[float]:
    sizes: set[float] = {7, 8, 9}
    for digits in range(2, 11):
        ones = 10**digits // 9
        repeated = [6 * ones, 7 * ones, 8 * ones, 9 * ones]
        sizes.update(repeated, range(9 * ones - 3, 9 * ones))
        sizes.update(size / 10**decimals for size in repeated[1:] for decimals in range(1, min(digits, 5)))
        if digits > 2:
            sizes.update([5 * ones], range(9 * ones - 9, 9 * ones))
    sizes.update([2**8 - 1, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31])  # the ends of the integer types
    codes = [*sizes, *(-size for size in sizes), *range(-6, 0)]
    singles = np.array(codes, np.float32).tolist()  # Stata holds 99.9 in single precision
    return frozenset([*codes, *(code for code in singles if code % 1)])


_CODES = _usual_codes()


def _ends_short_scale(rest: Array, codes: Array, counts: Array) -> bool:
    """Whether 7, 8 or 9 stand beside answers that are numbered from 0 or 1. ``counts`` are of both, in order."""
    unused = rest[-1] - rest[0] + 1 - len(rest)
    if rest[0] not in (0, 1) or (rest % 1).any() or unused > (len(rest) > 2 and codes[0] >= 9):
        return False
    skipped = codes[0] - rest[-1] - 1
    coded = counts[len(rest) :].sum()
    if skipped < (1 if codes[-1] >= 9 else 2) or coded > counts.sum() / 2:  # engines have 4, 5, 6 or 8 cylinders
        return False
    return bool(skipped * (counts[len(rest) - 1] + coded) >= _MISSED_ON_A_SCALE * (1 if codes[-1] >= 9 else 2))


def _stands_apart(rest: Array, counts: Array, code: float, coded: int) -> bool:
    """Whether a value lies further above the ``rest`` than their spacing explains. Values run up to a real ceiling."""
    distance = code - rest[-1]
    spacings = np.diff(rest[-2 * _EDGE :])
    # The heavy tail that a ceiling had cut off so many values from would have put some in between.
    is_spike = len(rest) >= 2 * _EDGE and coded > 3 * counts[-_EDGE:].max() and distance > 3 * np.median(spacings)
    if is_spike and coded * distance / (rest[-1] - rest[0]) >= _MISSED / 2:
        return True
    if distance <= 1.5 * spacings.max():
        return False
    step = spacings.min()
    passed = np.cumsum(counts[::-1])
    inward = min(int(np.searchsorted(passed, _EDGE)), len(rest) - 1)
    density = passed[inward] / (rest[-1] - rest[-1 - inward] + step)
    is_far = distance > rest[-1] - rest[0] and passed[-1] >= 2 * _EDGE
    return bool((distance - step) * density >= _MISSED * (1 + 3 / coded) or is_far)


def _codes_above(values: Array, counts: Array, sign: int) -> list[float]:
    """The codes at the upper end of some distinct, rising values, which are the column's times ``sign``."""
    first = len(values)
    while first > 2 and sign * values[first - 1] in _CODES:
        first -= 1
    for start in range(first, len(values)):
        rest, codes = values[:start], values[start:]
        size = np.abs(codes)
        if counts[start:].sum() == 1:
            break  # one cell is an outlier
        if size[0] < 10 and size[0] % 1 == 0 and sign * codes[0] > 0:
            found = sign > 0 and _ends_short_scale(rest, codes, counts)
        elif sign > 0 and codes[0] < 0:
            found = False
        else:
            found = (size.max() >= 7 or rest[-1] < 0) and _stands_apart(rest, counts[:start], codes[0], counts[start])
        if found:
            return (sign * codes).tolist()
    return []


def _negative_codes(values: Array, counts: Array) -> list[float]:
    """The negative values of a column that otherwise cannot fall below zero, if they are all codes."""
    negative = values < 0
    codes, rest = values[negative], values[~negative]
    if not len(codes) or len(rest) < 2 or counts[negative].sum() < 2 or not _CODES.issuperset(codes.tolist()):
        return []
    if np.array_equal(-codes[::-1], rest[rest > 0]):  # a scale from -2 to 2, or contrasts
        return []
    if counts[0] == 1 and codes[0] > -7:  # the end of a tail
        return []
    if (rest % 1).any():
        return codes.tolist() if len(rest) >= 2 * _EDGE or codes[0] <= -7 else []
    if (rest[0] - codes[-1] - 1) * counts[len(codes) - 1 : len(codes) + 1].sum() >= _MISSED:
        is_grid = np.ptp(np.diff(values[: len(codes) + 3])) == 0
        return [] if is_grid or (len(rest) < 2 * _EDGE and rest[0] == 0 and codes[0] > -7) else codes.tolist()
    # A tail thins out through -1, -2 and -3, where codes skip some or stop at once.
    skips = codes[0] <= -7 and np.diff(codes).max(initial=0) >= 4 and counts[0] >= _EDGE
    stops = len(codes) == 1 and counts[0] >= _EDGE and rest[-1] >= _LONG_SCALE
    return codes.tolist() if skips or stops else []


def may_hold_codes(block: Array) -> Array:
    """Which columns are worth a call of `gap_codes`. A code that stands apart is the least or the greatest value."""
    lows, highs = block.min(axis=0), block.max(axis=0)
    if np.isnan(lows).any():  # the slower way, which passes over gaps
        lows, highs = np.fmin.reduce(block), np.fmax.reduce(block)
    if _CODES.isdisjoint([*lows.tolist(), *highs.tolist()]):
        return np.zeros(len(lows), bool)
    below, above = (np.array([end in _CODES for end in ends.tolist()], bool) for ends in (lows, highs))
    # Counts and scores often end in one digit, so a wide table of them needs a closer look at all columns at once.
    if (short := above & ((highs == 7) | (highs == 8) | (highs == 9))).any():
        part = block[:, short]
        six, seven, eight = ((part == digit).any(axis=0) for digit in (6, 7, 8))
        skips = ~six | ((highs[short] == 9) & ~(seven & eight))
        above[short] = skips & (np.count_nonzero(part >= 7, axis=0) > 1)
    if (short := below & (lows > -7) & (highs < _LONG_SCALE)).any():
        part = block[:, short]
        passes_zero = (part == -1).any(axis=0) & ((part == 0).any(axis=0) | (highs[short] == 1))
        below[short] = ~passes_zero | (part > np.floor(part)).any(axis=0)
    return below | above


def gap_codes(numbers: Array) -> list[float]:
    """The values of a column that look like codes for a gap, in rising order."""
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    above = _codes_above(values, counts, 1)
    values, counts = values[: len(values) - len(above)], counts[: len(values) - len(above)]
    below = _negative_codes(values, counts) or _codes_above(-values[::-1], counts[::-1], -1)
    if below and not above:  # beside -9, the scale did not seem to start at 0 or 1
        above = _codes_above(values[len(below) :], counts[len(below) :], 1)
    return sorted(below + above)
