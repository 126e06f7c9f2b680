"""What the rules did to a table, and where its cells contradict them, in words."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...data.columns import differs, is_numeric, label, plain
from ...design.specification import Specification
from ...families import get_family
from ..chain import Chain
from ..encoded_table import Table
from ..quality_checks import Concern
from .rule_set import Bound
from .ruled_frame import RuledFrame
from .shifts import HIGHER, shifts_of

HELD = 0.1  # the share of a shift that other rules may take without a warning
ROUNDING = 0.02  # of a standard deviation: a derived value may be recorded less exactly than it is computed


def _bound(bound: Bound) -> str:
    return bound if isinstance(bound, str) else f"{bound:g}"


def _bounds_text(low: Bound, high: Bound) -> str:
    if low is None or high is None:
        return "not bounded" if low is high else f"at most {_bound(high)}" if low is None else f"at least {_bound(low)}"
    return f"between {_bound(low)} and {_bound(high)}"


def _shift_text(table: Table, name: Hashable, shift: float) -> str:
    if (level := table.favoured_level(name)) is None:
        return f"shifted by {shift:+g}"
    return f"log odds of {HIGHER if level is HIGHER else listing([level])} shifted by {shift:+g}"


def _unit_lines(ruled: RuledFrame) -> Iterator[tuple[Hashable, str]]:
    for name, codes in ruled.codes.items():
        is_subject = name == ruled.rules.subject
        yield name, f"{codes.max() + 1:,} {'subjects' if is_subject else 'clusters'}, with random intercepts"
        rule = f"a trait: one value for each {name}" if is_subject else f"one value for each {name}"
        yield from ((column, rule) for column in ruled.filled_once(name))


def _compatible_text(spec: Specification) -> str:
    family = spec.family
    article = "an" if family.name[0] in "aeiou" else "a"
    link = "" if family.link == get_family(family.name).link else f" with the {family.link.name} link"
    trials = f", out of {spec.named.trials} trials" if spec.has_trials else ""
    return f"compatible with {article} {family.name} model{link} on {spec.formula.right_side}{trials}"


def describe_rules(table: Table) -> list[tuple[Hashable, str]]:
    """Pairs of a column and one of its rules."""
    if table.ruled is None:
        return []
    rules = table.ruled.rules
    lines = [(name, f"derived as {expression.text}") for name, expression in rules.derived.items()]
    for name, condition in rules.only_if.items():
        otherwise = listing([rules.otherwise[name]]) if name in rules.otherwise else "missing"
        lines.append((name, f"only if {condition.text}, and otherwise {otherwise}"))
    for name, ends in rules.bounds.items():
        censored = ", as a censored value" if table.names.index(name) in table.plan.constraints.censored else ""
        lines.append((name, _bounds_text(*ends) + censored))
    lines += [(name, _shift_text(table, name, shift)) for name, shift in rules.shift.items()]
    lines += _unit_lines(table.ruled)
    if (spec := rules.analysis) is not None:
        lines.append((spec.formula.outcome.name, _compatible_text(spec)))
    return lines


def _disagree(observed: pd.Series, computed: pd.Series) -> Array:
    observed, computed = plain(observed), plain(computed)
    if not (is_numeric(observed) and is_numeric(computed)):
        return differs(observed, computed)
    values = observed.to_numpy(dtype=float)
    # Half of the last recorded digit, unless the values are codes or counts.
    unit = next((10.0**-k for k in range(7) if np.allclose(values, values.round(k), 0, 1e-9, equal_nan=True)), 0)
    tolerance = max(0.5 * unit + 1e-9, ROUNDING * np.nanstd(values))
    return ~(np.abs(values - computed.to_numpy(dtype=float)) <= tolerance)


def _rows(marked: Array, frame: pd.DataFrame) -> str:
    count = int(marked.sum())
    return f"{count:,} row{'s' * (count > 1)}, the first being {label(frame.index, int(np.argmax(marked)))!r}"


def _answers_to_gaps(ruled: RuledFrame, frame: pd.DataFrame) -> Iterator[Concern]:
    """Rules that read a gap which stays one, since its column is skipped or not imputed."""
    conditions = ruled.rules.only_if
    for name, condition in conditions.items():
        if doubt := condition.doubt(frame, condition.holds(frame)):
            yield Concern("rule", [name], doubt)
    for name, expression in ruled.rules.derived.items():
        computed = ruled.gaps[name] & frame[name].notna().to_numpy()
        if name in conditions:
            computed &= conditions[name].holds(frame)
        # A number such as np.where(smokes, cigarettes, 0) need not rest on all that a function reads.
        if expression.is_function and len(expression.columns) > 1 and frame[name].nunique() > 2:
            continue
        if doubt := expression.doubt(frame, computed):
            yield Concern("rule", [name], doubt)


def contradictions(table: Table, frames: Sequence[pd.DataFrame]) -> Iterator[Concern]:
    """A row counts if it contradicts a rule in any of the finished ``frames``."""
    if (ruled := table.ruled) is None:
        return
    rules = ruled.rules
    first = frames[0]
    yield from _answers_to_gaps(ruled, first)
    for name, expression in rules.derived.items():
        observed = ~ruled.gaps[name]
        if not observed.any():
            continue
        applies = [rules.only_if[name].holds(frame) if name in rules.only_if else True for frame in frames]
        wrong = observed & np.any(
            [_disagree(f[name], expression(f)) & rows for f, rows in zip(frames, applies)], axis=0
        )
        filled = table.original[list(expression.columns)].isna().any(axis=1).to_numpy()
        causes = {"": wrong & ~filled, " from its filled sources": wrong & filled}
        for cause, rows in causes.items():
            if rows.any():
                message = f"The observed {name!r} differs from {expression.text}{cause} in {_rows(rows, first)}."
                yield Concern("rule", [name], f"{message} The observed values were kept.")
    for name, condition in rules.only_if.items():
        answered = ~ruled.gaps[name] & ~ruled.is_otherwise(name, first[name])
        if (rows := answered & ~np.all([condition.holds(frame) for frame in frames], axis=0)).any():
            advice = (
                ""
                if name in rules.otherwise
                else " If they hold the value for 'does not apply', give it in otherwise=."
            )
            message = f"Column {name!r} was observed although {condition.text} does not hold, in {_rows(rows, first)}."
            yield Concern("rule", [name], f"{message} Those values were kept, and no model was fitted to them.{advice}")
    for name, (low, high) in rules.bounds.items():
        gaps = table.frame[name].isna().to_numpy()
        crossed = [_numbers(frame, low) > _numbers(frame, high) for frame in frames]
        if (rows := gaps & np.any(crossed, axis=0)).any():
            message = f"The filled bounds of {name!r} cross in {_rows(rows, first)}, where it took the low one."
            yield Concern("rule", [name], f"{message} Give those columns bounds too.")


def held_shifts(table: Table, chains: Sequence[Chain]) -> Iterator[Concern]:
    """Numbers that their bounds, or the answers to later questions, kept well short of their shift."""
    for v, shift in shifts_of(table.setting).items():
        if v not in chains[0].unshifted or not table.plan.is_linear(v):
            continue
        moved = np.mean([chain.values[v] - chain.unshifted[v] for chain in chains])
        if abs(moved / shift - 1) > HELD:
            name = table.names[v]
            limits = "their range from 0 to the trials" if table.plan.method(v).needs_trials else "bounds="
            message = (
                f"The filled values of {name!r} moved by {moved:+.3g} on average, not by {shift:+g}: {limits}, or the "
                "answers to questions in only_if=, held some of them back. Report that figure, or widen the bounds."
            )
            yield Concern("shift", [name], message)


def _numbers(frame: pd.DataFrame, bound: Bound) -> Array:
    return plain(frame[bound]).to_numpy(dtype=float) if isinstance(bound, str) else np.full(len(frame), bound, float)
