"""What a paper says of a model's variables: levels and their counts, spreads and knots. It outlasts the data."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from ..data.imputations import Imputations
from ..formula.coding import Coding
from ..formula.encoder import Encoder
from ..formula.row_values import named_frames
from ..formula.variables import NamedFrames
from ..report.term_rows import Spline, VariableFacts
from ..sample.sample import Sample


def weighted_moments(values: Array, weights: Array, count: int | None = None) -> tuple[Array, Array]:
    """The mean and variance of each column. Equal weights give the usual sample variance.

    ``count`` is the number of subjects, if a row may stand for several.
    """
    count = count or int(np.count_nonzero(weights))
    origin = values[np.argmax(weights)]  # measured from one of its values, a constant has no spread from rounding
    mean = origin + weights @ (values - origin) / weights.sum()
    variance = weights @ (values - mean) ** 2 / weights.sum()
    return mean, variance * (count / (count - 1) if count > 1 else np.nan)


def repeated_quantiles(values: Array, repeats: Array, shares: Sequence[float]) -> list[float]:
    """NumPy's quantiles of values that each occur so often, without repeating them."""
    order = np.argsort(values)
    ends = np.cumsum(repeats[order], dtype=float)
    found = []
    for share in shares:
        rank, beyond = divmod(share * (ends[-1] - 1), 1)
        neighbours = np.searchsorted(ends[:-1], [rank, rank + 1], side="right")
        found.append(float(np.quantile(values[order[neighbours]], beyond)))
    return found


def _spreads(blocks: Sequence[Array], sample: Sample) -> Array:
    """The pooled standard deviation of each column of the imputations' ``blocks``; 0 for one of zeros and ones."""
    counts = sample.total(sample.subject_weights > 0)
    variances = [weighted_moments(*parts)[1] for parts in zip(blocks, sample.subject_weights, counts)]
    flags = [np.isin(block[counted], (0, 1)).all(axis=0) for block, counted in zip(blocks, sample.counted)]
    variance = np.mean(variances, axis=0)
    if sample.has_repeats and not variance.all():  # what starts out alike for everybody varies only over the rows
        over_rows = [weighted_moments(block, weights)[1] for block, weights in zip(blocks, sample.weights)]
        variance = np.where(variance > 0, variance, np.mean(over_rows, axis=0))
    return np.sqrt(variance) * ~np.all(flags, axis=0)


def varies_within(subjects: Array, values: Array, among: Array) -> bool:
    """Whether two of the rows that ``among`` marks have the same subject and different values."""
    subjects, values = subjects[among], values[among]
    any_value = np.zeros(subjects.max(initial=0) + 1, values.dtype)
    any_value[subjects] = values
    return bool((any_value[subjects] != values).any())


def _level_name(level: Hashable) -> str:
    """As patsy writes it in the name of a column."""
    return level.decode() if isinstance(level, bytes) else level if isinstance(level, str) else repr(level)


def _spline(learned: Mapping[str, Any]) -> Spline:
    """From the attributes of one of patsy's spline transforms."""
    if (degree := learned.get("_degree")) is None:
        kind = "cyclic cubic spline" if learned["_cyclic"] else "natural cubic spline"
    else:
        degrees = {1: "linear", 2: "quadratic", 3: "cubic"}
        kind = f"{degrees[degree]} B-spline" if degree in degrees else f"B-spline of degree {degree}"
    return Spline(kind, tuple(np.unique(learned["_all_knots"]).tolist()))


def splines_of(encoder: Encoder) -> tuple[Spline, ...]:
    transforms = encoder.evaluate.readable_states()
    return tuple(_spline(learned) for learned in transforms if "_all_knots" in learned)


class _Describer:
    """Counts subjects and events by level. The arguments are those of `describe_variables`."""

    def __init__(self, sample: Sample, events: Array | None, at_level: Sequence[Array]) -> None:
        self.sample = sample
        self.at_level = [marked * sample.counted for marked in at_level]
        self.events = None if events is None else events * sample.counted

    def _totals(self, codes: Sequence[Array], amounts: Array, levels: slice) -> tuple[float, ...]:
        amounts = self.sample.repeated(amounts)
        totals = [np.bincount(code, amount, levels.stop)[levels] for code, amount in zip(codes, amounts)]
        return tuple(np.mean(totals, axis=0).tolist())

    def with_counts(self, facts: VariableFacts, codes: Sequence[Array], levels: slice) -> VariableFacts:
        sample = self.sample
        pairs = zip(codes, sample.counted)
        varies = sample.has_repeats and any(varies_within(sample.subjects, *pair) for pair in pairs)
        counts = self._totals(codes, sample.first_rows, levels)
        # A level that subjects only reach later, such as a transplant, would seem to have events without subjects.
        # Of visits, none is known to be the first.
        is_misleading = varies and not (all(counts) and sample.has_first_periods)
        return replace(
            facts,
            counts=None if is_misleading else counts,
            events=None if self.events is None else self._totals(codes, self.events, levels),
            by_outcome=tuple(zip(*(self._totals(codes, marked, levels) for marked in self.at_level))) or None,
            varies_within_subjects=varies,
        )

    def number(self, facts: VariableFacts, values: Iterable[Array], sd: float) -> VariableFacts:
        facts = replace(facts, sd=sd)
        if sd != 0:
            return facts
        return self.with_counts(facts, [(column == 1).astype(np.intp) for column in values], slice(1, 2))

    def encoded(self, facts: VariableFacts, encoder: Encoder, frames: NamedFrames) -> VariableFacts:
        if encoder.levels is None and encoder.width > 1:
            return replace(facts, width=encoder.width, splines=splines_of(encoder))
        values = [encoder(frame, where) for where, frame in frames.items()]
        if encoder.levels is None:
            return self.number(facts, (block[:, 0] for block in values), float(_spreads(values, self.sample)[0]))
        facts = replace(facts, levels=tuple(map(_level_name, encoder.levels)))
        return self.with_counts(facts, values, slice(encoder.width))


def describe_variables(
    coding: Coding, data: Imputations, sample: Sample, events: Array | None, at_level: Sequence[Array] = ()
) -> dict[str, VariableFacts]:
    """By name, each variable of the formula.

    ``events`` is (imputations or 1, rows), if the outcome has any. So is each of ``at_level``, which marks the rows at
    one level of the outcome.
    """
    frames = named_frames(data.frames.select(coding.formula.predictor_columns))
    describer = _Describer(sample, events, at_level)
    variables = dict.fromkeys(variable for term in coding.terms for variable in term.variables)
    facts = {variable.name: VariableFacts(variable.name, tuple(map(str, variable.columns))) for variable in variables}
    for variable in variables:
        if variable in coding.encoders:
            facts[variable.name] = describer.encoded(facts[variable.name], coding.encoders[variable], frames)
    direct = [variable for variable in variables if variable not in coding.encoders]
    for start in range(0, len(direct), 64):  # a few columns at a time need little memory
        some = direct[start : start + 64]
        blocks = [frame[[variable.columns[0] for variable in some]].to_numpy(dtype=float) for frame in frames.values()]
        for j, sd in enumerate(_spreads(blocks, sample).tolist()):
            facts[some[j].name] = describer.number(facts[some[j].name], (block[:, j] for block in blocks), sd)
    return facts
