"""Run cells, compare their outputs, and list what is tested and refused."""

import numbers
import re
import warnings
from functools import lru_cache

import numpy as np
import pandas as pd
from invariances import covering, rules
from invariances.covering import (
    AXES,
    CHANGE,
    MASKS,
    MODEL,
    OUTPUT,
    PLAINEST,
    SETTING,
    TESTED,
    bits,
    holding,
    levels,
    matching,
)
from invariances.study import Run, Study

import mipenal as mp


def described(cell):
    return ", ".join(repr(level.name) for level in levels(cell & ~PLAINEST))


def unchanged(cell):
    return cell & (SETTING | OUTPUT)


@lru_cache(maxsize=8)
def run_of(trial):
    """The run of some settings, and of their changes if there are any."""
    before = run_of(trial & SETTING) if trial & CHANGE else None
    study = before.study if before else Study(facts=frozenset().union(*(level.facts for level in levels(trial))))
    for level in levels(trial & CHANGE or trial):
        study = level.apply(study)
    return Run(study, before)


def output_of(cell):
    """An output as a flat dictionary."""
    run, (output,) = run_of(cell & (SETTING | CHANGE)), levels(cell & OUTPUT)
    if cell & matching("selector") and "refitted" in output.facts and run.res.selected == [] and run.pooled:
        return {("selected",): "nothing"}
    return dict(flattened(output.action(run), run.restored))


@lru_cache(maxsize=128)
def read(cell):
    """An output or its error, and the package's warnings on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mp.MipenalWarning)
        try:
            found = output_of(cell)
        except Exception as error:
            found = error
    return found, [str(warning.message) for warning in caught if issubclass(warning.category, mp.MipenalWarning)]


def flattened(value, restored, path=()):
    """Each number and text under its labels, so that their order does not matter."""
    if isinstance(value, pd.DataFrame):
        rows, columns = ([restored(str(label)) for label in labels] for labels in (value.index, value.columns))
        for row, entries in zip(rows, value.to_numpy().tolist()):
            for column, entry in zip(columns, entries):
                yield (*path, row, column), restored(entry) if isinstance(entry, str) else entry
    elif isinstance(value, dict | pd.Series):
        for label, part in value.items():
            yield from flattened(part, restored, (*path, restored(str(label))))
    elif isinstance(value, list | tuple | np.ndarray):
        for place, part in enumerate(value):
            yield from flattened(part, restored, (*path, place))
    else:
        yield path, restored(value) if isinstance(value, str) else value


def difference(before, after, tolerance):
    if before.keys() != after.keys():
        return f"it has other entries: {sorted(before.keys() ^ after.keys(), key=str)[:4]}"
    if all(pd.isna(value) is True for value in before.values()):
        return "it is empty"
    for path, old in before.items():
        new = after[path]
        if isinstance(old, numbers.Real) and isinstance(new, numbers.Real):
            if not (old == new or abs(new - old) <= tolerance * max(abs(old), 0.1) or (old != old and new != new)):
                return f"{path} moves from {old:.8g} to {new:.8g}"
        elif isinstance(old, str) and isinstance(new, str) and old != new:
            sentences = [pair for pair in zip(old.split(". "), new.split(". ")) if pair[0] != pair[1]]
            return "{} changes from {!r} to {!r}".format(path, *(sentences or [(old, new)])[0])
        elif old is not new and old != new:
            return f"{path} changes from {old!r} to {new!r}"
    return None


def fault(cell):
    """What is wrong with a cell that is tested, or None."""
    is_known = cell & matching("known")
    (before, warned), (after, warned_after) = read(cell if is_known else unchanged(cell)), read(cell)
    questions = [rule.text for rule in holding(rules.QUESTIONED, cell)]
    required = [rule.text for rule in holding(rules.WARNED, cell)]
    expected = questions + required + [rule.text for rule in holding(rules.TOLERATED, cell)]
    is_questioned = any(re.search(pattern, message) for pattern in questions for message in warned_after)
    for found in (before, after):
        if isinstance(found, Exception) and not (is_questioned and isinstance(found, AssertionError)):
            return f"{type(found).__name__}: {found}"
    for message in warned + warned_after:
        if not any(re.search(pattern, message) for pattern in expected):
            return f"it warns: {message}"
    for pattern in required:
        if not any(re.search(pattern, message) for message in warned_after):
            return f"it does not warn: {pattern}"
    return None if is_questioned or is_known else difference(before, after, 1e-3 if cell & matching("rough") else 1e-6)


def plainest(cell):
    """A failing cell without the settings and changes that its fault does not need."""
    kind = fault(cell).split(":")[0] if re.match(r"[\w ]+:", fault(cell)) else ""
    for axis, mask in reversed(list(zip(AXES[:-1], MASKS))):
        for bit in axis[: 2 if mask == MODEL else 1]:  # one of the first two models takes each outcome
            plainer = cell & ~mask | bit
            if TESTED.barred(plainer) is not None and (found := fault(plainer)) and found.startswith(kind):
                cell = plainer
                break
    return cell


def check(*names):
    """Check the plainest cell that has these levels, such as `check("cox", "split follow-up", "margins")`."""
    cell = TESTED.complete(covering.named(names))
    assert cell, "the rules leave no such cell"
    if found := fault(cell):
        output_of(unchanged(cell)), output_of(cell)  # an error gets its traceback
        raise AssertionError(f"{described(cell)}: {found}")


def refusal(cell):
    """The text of the error with which the package refuses a cell, or None."""
    found, _ = read(cell)
    return str(found) if isinstance(found, ValueError | TypeError | AttributeError) else None


def combinations():
    """The combinations that the default run tests, and those that are refused, as a frame.

    Each row has a tuple of `levels`, the `tables` that they come from, a `status`, and for a refusal the `way` that its
    error names. Tested combinations are pairs; a refused one may have more levels.
    """
    rows = [(pair, "tested", "") for pair in covering.pairs(with_extras=False)]
    rows += [(met, "refused", rule.text) for rule in rules.REFUSED for met in covering.refusals(rule)]
    table_of = {bit: name for name, axis in zip(covering.TABLES, AXES) for bit in axis}
    return pd.DataFrame(
        [
            (tuple(table_of[bit] for bit in bits(met)), tuple(level.name for level in levels(met)), status, way)
            for met, status, way in rows
        ],
        columns=["tables", "levels", "status", "way"],
    )
