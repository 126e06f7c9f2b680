"""Applying a function to every imputation, and working out the history of what it returns."""

import itertools
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import DataWarning, warn
from .align import align, check_frame
from .cautions import looks_for_gaps, question_lost_gaps, wholly_filled
from .columns import is_constant
from .compaction import compacted
from .frames import Frames, detached
from .history import UNKNOWN, ColumnHistory, History, Kind
from .imputations import Imputations
from .polars_frames import as_pandas
from .probing import Probe, Trials, changes
from .row_matching import Match, match_rows

Function = Callable[[pd.DataFrame], Any]
_MOST_TESTED = 30


def _results(frames: Frames, function: Function, seconds: list[float]) -> Iterator[pd.DataFrame]:
    """The time of each call is appended to ``seconds``."""
    first = None
    for d, frame in enumerate(frames, 1):
        start = time.perf_counter()
        result = as_pandas(function(detached(frame)))
        seconds.append(time.perf_counter() - start)
        check_frame(result, "What the function returns")
        first = result if first is None else first
        if len(result) != len(first):
            raise ValueError(
                "The function keeps different subjects in different imputations. For a subgroup that rests on an "
                "imputed column, give the model or table_one a subset=."
            )
        yield align(result, first, f"imputation {d}")


@dataclass(frozen=True)
class _Reading:
    """What a made column reads, by former name. It is exact if no filled cell of another row, or chance, reaches it.

    Where the sources were not found, ``possible`` holds the columns that were not ruled out.
    """

    sources: tuple[Hashable, ...] = ()
    is_exact: bool = False
    possible: tuple[Hashable, ...] = ()


def _readings(core: Imputations, after: Frames, match: Match, probe: Probe) -> dict[Hashable, _Reading]:
    """Of the made columns that may rest on filled cells. Imputations that agree do not show that one does not."""
    made = [name for name in after.columns if name not in match.passed_on]
    filled = [name for name in core.columns if core.history.rests_on_filled(name)]
    unexplained = {name: _Reading() for name in made if after.varies(name)}
    if not (made and filled and core.gaps_known):
        return unexplained
    witnesses = [name for name, old in match.passed_on.items() if name == old]
    trials = Trials(probe, core.frames[0], made, witnesses)
    by_chance = changes(after[0], trials.baseline, made) if trials.works else None
    moved = None if by_chance is None else trials.altering(filled)
    if by_chance is not None and moved is None:  # the function may cope with a smaller change
        moved = trials.altering(filled, core.filled(filled))
    if by_chance is None or moved is None:
        return unexplained if core.m > 1 else dict.fromkeys(made, _Reading())

    readings = unexplained | dict.fromkeys(by_chance, _Reading())
    trials.made = [name for name in made if (name in moved or name in unexplained) and name not in by_chance]
    if not trials.made:
        return readings
    reached = trials.altering(filled, core.filled(filled)) or {}
    is_aligned = trials.baseline is not None and trials.baseline.index.equals(after.index)
    telling = [np.flatnonzero(moved[name])[:20] for name in trials.made[:50] if name in moved and is_aligned]
    fewer = trials.on_fewer_rows(match.rows[np.fromiter(itertools.chain(*telling), np.intp)])
    has_copies = len(np.unique(match.rows)) < len(match.rows)  # as after melt, where each copy reads another column
    for name, (sources, certain) in fewer.sources(set(filled)).items():
        readings[name] = _Reading(sources) if certain else _Reading(possible=sources)
        if certain and sources and not has_copies and not core.unsure(sources):
            rests_on_filled = np.asarray(core.filled(sources)[match.rows].any(axis=1))
            strays = is_aligned and name in reached and not rests_on_filled[reached[name]].all()
            strays = strays or not rests_on_filled[after.varying_rows(name)].all()
            readings[name] = _Reading(sources, is_exact=not strays)
    return readings


def _kept_history(column: ColumnHistory, is_renamed: bool, same: set[Hashable]) -> ColumnHistory:
    """Of a column that was passed on. Its rules hold while their sources stay the ``same`` under the same names."""
    if column.condition is not None and not same.issuperset(column.condition.columns):
        column = replace(column, condition=None, sources=() if column.rule is None else column.sources)
        if column.rule is not None:
            column = replace(column, kind=Kind.MAPPED, rule=None)
    if column.rule is not None and not same.issuperset(column.rule.columns):
        column = replace(column, kind=Kind.MAPPED, rule=None, condition=None)
    return replace(column, is_added=True) if is_renamed else column


def _traced(core: Imputations, after: Frames, match: Match, probe: Probe) -> Imputations:
    """``after``, with the history and the gaps that follow from those of ``core``."""
    before = core if np.array_equal(match.rows, np.arange(core.nobs)) else core.take(match.rows)
    readings = _readings(core, after, match, probe)
    new_name = {old: name for name, old in match.passed_on.items()}
    same = {name for name, old in match.passed_on.items() if name == old}

    def present(sources: tuple[Hashable, ...], name: Hashable) -> tuple[Hashable, ...]:
        """The sources under their new names. One that is gone stands for its own sources."""
        gone = [source for source in sources if source not in new_name]
        named = (new_name.get(source, source) for source in [*sources, *core.history.ancestors(gone)])
        return tuple(source for source in dict.fromkeys(named) if source != name and source in after.columns)

    histories = {}
    for old, column in core.history.columns.items():
        if (name := new_name.get(old)) is not None:
            column = _kept_history(column, name != old, same)
            histories[name] = replace(column, sources=present(column.sources, name))
    filled = np.zeros(after.table.shape, bool, order="F")
    missing = {new_name[old]: rows for old, rows in before.missing_cells.items() if old in new_name}
    for j, name in enumerate(after.columns):
        if name in match.passed_on:
            old = match.passed_on[name]
            filled[:, j] = before.filled([old])[:, 0]
            if name != old and name not in histories:
                histories[name] = replace(core.history[old], is_added=True)
            continue
        reading = readings.get(name)
        filled[:, j], missing[name] = _gaps(before, after, name, reading)
        histories[name] = ColumnHistory(
            Kind.MAPPED if core.gaps_known else Kind.UNKNOWN,
            sources=() if reading is None else present(reading.sources or reading.possible, name),
            is_filled=reading is not None,
            is_exact=core.gaps_known if reading is None else reading.is_exact,
            is_added=True,
        )
    return replace(
        before,
        frames=after,
        filled_cells=filled,
        missing_cells=missing,
        history=replace(core.history, columns=histories),
        original=None,
        subject=new_name.get(core.subject, core.subject),
        groups=new_name.get(core.groups, core.groups),
        labels=core.labels | {name: core.labels[old] for old, name in new_name.items() if old in core.labels},
    )


def _gaps(before: Imputations, after: Frames, name: Hashable, reading: _Reading | None) -> tuple[Array, Array]:
    """The filled and the missing rows of a column that was made or changed."""
    values = after[0][name]
    is_empty = values.isna().to_numpy()
    if reading is not None and reading.is_exact:
        return before.gaps_made_from(reading.sources, values)
    varies = np.zeros(len(values), bool)
    varies[after.varying_rows(name)] = True
    if name in before.columns and (reading is None or set(reading.sources) <= {name}):
        was_filled = before.filled([name])[:, 0] & (reading is not None or not before.gaps_known)
        became_empty = is_empty & before.frames[0][name].notna().to_numpy()
        return varies | was_filled, before.missing([name])[:, 0] | became_empty
    if reading is not None and len(reading.sources) == 1:
        filled, missing = before.gaps_made_from(reading.sources, values)
        return varies | filled, missing
    return varies, (varies & before.filled_cells.any(axis=1)) | is_empty


def _is_scrambled(core: Imputations, after: Frames) -> bool:
    """Whether a row is another subject in each imputation, as after a sort by a filled column that drops the index."""
    shared = after.columns.intersection(core.columns)
    complete = [name for name in shared if not core.history.rests_on_filled(name)]
    steady = (name for name in complete if not after.varies(name))
    return any(map(after.varies, complete)) and all(is_constant(after[0][name]) for name in steady)


def _untraced(core: Imputations, after: Frames) -> Imputations:
    """For rows that cannot be matched to the former ones, such as the means of groups."""
    found = Imputations.of(after, subject=core.subject, groups=core.groups)
    if core.filled_cells.any() or not core.gaps_known:
        columns = {name: replace(UNKNOWN, is_filled=True) for name in found.history.columns}
        found = replace(found, history=History(columns, gaps_known=False))
    return replace(found, labels=core.labels)


def _tested_for_gaps(core: Imputations, result: Imputations, probe: Probe) -> list[Hashable]:
    """The filled columns whose gaps, put back, would change the rows that are kept or a column that seems complete.

    For a slow function they are only tried together.
    """
    history = result.history
    complete = [name for name in result.columns if history[name].is_added and not history.rests_on_filled(name)]
    first = core.frames[0]
    if (baseline := probe(first)) is None:
        return []
    complete = [name for name in complete if name in baseline]

    def is_tested(names: list[Hashable]) -> bool:
        frame = first.copy(deep=False)
        for name in names:
            frame[name] = first[name].mask(core.filled([name])[:, 0])
        found = probe(frame)
        return found is not None and bool(len(found) != len(baseline) or changes(baseline, found, complete))

    names = wholly_filled(core, core.columns)[:_MOST_TESTED]
    if probe.affords(len(names)):
        return [name for name in names if is_tested([name])]
    return names if names and is_tested(names) else []


def mapped(core: Imputations, function: Function) -> Imputations:
    """What `ImputedData.map` gives."""
    if not callable(function):
        raise TypeError(f"map needs a function of the frame, not {type(function).__name__}.")
    seconds: list[float] = []
    after = compacted(_results(core.frames, function, seconds))
    probe = Probe(function, seconds)
    match = match_rows(core.frames, after, probe)
    passed_on = () if match is None else match.passed_on
    if all(is_constant(after[0][name]) for name in passed_on) and _is_scrambled(core, after):
        warn(
            "Columns that were complete now differ between imputations. Sort or drop rows and keep the index.",
            DataWarning,
        )
        match = None
    result = _untraced(core, after) if match is None else _traced(core, after, match, probe)
    if looks_for_gaps(function):
        question_lost_gaps(core, "The function", _tested_for_gaps(core, result, probe))
    if result.subject is not None and result.subject not in after.columns:
        warn(
            f"The function drops the column {result.subject!r}, which tells whose each row is, so every row now counts "
            "as a subject. Keep that column, if a subject still has several rows.",
            DataWarning,
        )
        result = replace(result, subject=None)
    return result if result.groups in after.columns else replace(result, groups=None)
