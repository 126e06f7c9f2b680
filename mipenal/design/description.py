"""What a paper says of a model's data: levels and their counts, spreads and gaps. It outlasts the subjects' data."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..data.imputed import ImputedData
from ..formula.coding import Coding
from ..formula.parser import Formula
from ..formula.row_values import named_frames
from ..formula.variables import Variable
from ..report.term_rows import VariableFacts
from ..storage import stored


@stored("gap counts")
@dataclass(frozen=True, kw_only=True)
class Gaps:
    by_column: dict[str, float]  # the share that was missing, of the columns that had gaps
    subjects: float  # the share with any gap
    are_known: bool  # otherwise they are the cells that differ between imputations
    unsure: tuple[str, ...] = ()  # columns that were computed after imputing, and whose gaps are a guess
    account: Any  # of the imputer, which belongs to a layer above; None without one


def count_gaps(data: ImputedData, names: Sequence[Hashable], formula: Formula, rows: Array, presence: Array) -> Gaps:
    """``presence`` is the share of the imputations in which each of the ``rows`` counts."""
    missing = data.missing_cells(names)[rows]
    return Gaps(
        by_column={str(name): float(share) for name, share in zip(names, np.average(missing, 0, presence)) if share},
        subjects=float(np.average(missing.any(axis=1), 0, presence)),
        are_known=data.stored_original is not None or data.m == 1,
        unsure=tuple(map(str, data.unsure_gaps(names))),
        account=None if data.imputer is None else data.imputer.account(formula),
    )


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and variance of each column. Equal weights give the usual sample variance."""
    count = np.count_nonzero(weights)
    mean = weights @ values / weights.sum()
    variance = weights @ (values - mean) ** 2 / weights.sum()
    return mean, variance * (count / (count - 1) if count > 1 else np.nan)


def _spreads(blocks: Sequence[Array], weights: Array) -> Array:
    """The pooled standard deviation of each column of the imputations' ``blocks``; 0 for one of zeros and ones."""
    variances = [weighted_moments(block, own)[1] for block, own in zip(blocks, weights)]
    is_flag = np.all([np.isin(block[own > 0], (0, 1)).all(axis=0) for block, own in zip(blocks, weights)], axis=0)
    return np.sqrt(np.mean(variances, axis=0)) * ~is_flag


def _level_totals(codes: Sequence[Array], amounts: Array, levels: int) -> tuple[float, ...]:
    totals = [np.bincount(own, amount, levels) for own, amount in zip(codes, amounts)]
    return tuple(np.mean(totals, axis=0).tolist())


def _level_name(level: Hashable) -> str:
    """As patsy writes it in the name of a column."""
    return level.decode() if isinstance(level, bytes) else level if isinstance(level, str) else repr(level)


def describe_variables(
    coding: Coding, data: ImputedData, weights: Array, events: Array | None
) -> dict[str, VariableFacts]:
    """``weights`` and ``events`` are (imputations or 1, subjects)."""
    frames = named_frames(data.stored_frames)
    weights = np.broadcast_to(weights, (data.m, data.nobs))
    counted = (weights > 0) * 1.0

    def numeric(variable: Variable, values: Iterable[Array], sd: float) -> VariableFacts:
        facts = VariableFacts(variable.name, tuple(map(str, variable.columns)), sd=sd)
        if sd != 0:
            return facts
        ones = (np.array(list(values)) == 1) * counted
        with_event = None if events is None else (float(np.sum(ones * events)) / data.m,)
        return replace(facts, counts=(float(ones.sum()) / data.m,), events=with_event)

    def coded(variable: Variable) -> VariableFacts:
        encoder = coding.encoders[variable]
        columns = tuple(map(str, variable.columns))
        if encoder.levels is None and encoder.width > 1:
            return VariableFacts(variable.name, columns, width=encoder.width)
        values = [encoder(frame, where) for where, frame in frames.items()]
        if encoder.levels is None:
            return numeric(variable, [own[:, 0] for own in values], float(_spreads(values, weights)[0]))
        return VariableFacts(
            variable.name,
            columns,
            levels=tuple(map(_level_name, encoder.levels)),
            counts=_level_totals(values, counted, encoder.width),
            events=None if events is None else _level_totals(values, counted * events, encoder.width),
        )

    variables = dict.fromkeys(variable for term in coding.terms for variable in term.variables)
    facts = {variable.name: coded(variable) for variable in variables if variable in coding.encoders}
    direct = [variable for variable in variables if variable not in coding.encoders]
    for start in range(0, len(direct), 64):  # a few columns at a time need little memory
        some = direct[start : start + 64]
        blocks = [frame[[own.columns[0] for own in some]].to_numpy(dtype=float) for frame in frames.values()]
        for j, sd in enumerate(_spreads(blocks, weights).tolist()):
            facts[some[j].name] = numeric(some[j], (block[:, j] for block in blocks), sd)
    return facts
