"""Rows that stand for several subjects, or hold several trials.

Such a table is spread out, to a row for each subject or trial, before a model reads it. So knots, tied times, folds,
sandwiches and counts are exactly those of the long table, and nothing else needs a formula of its own for them.
Only a table of very many is left short, where its model can do with `Sampling.repeats`.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerRow
from ..data.columns import label
from ..data.imputations import Imputations
from ..formula.row_values import first_place, given_column, is_column_name, named_frames, row_codes, row_numbers
from ..formula.variables import NamedFrames
from ..report.note import Note
from .survey import Survey

ROUNDING = 1e-6  # a count that was computed, as a share times a total is, may be this far from a whole number
ARRAYS_PER_ROW = 30  # about what a fit holds for each row, beside the data and the design
DESIGN_COPIES = 6  # about how many of them a fit holds at its peak
_FRACTIONS = {
    "frequency": "Sampling weights go in weights=.",
    "trials": "For events in a time at risk use family='poisson' with exposure=.",
}
_TOO_MANY = (
    "PooledGLM fits a binomial, Poisson, ordinal or multinomial model to a table of any size, without survey= or "
    "subject=, once splines and other terms that depend on all rows are columns. For anything else, draw a sample."
)


def read_counts(option: str, given: PerRow, frames: NamedFrames, needed: Array | None = None) -> Array:
    """The whole numbers of ``frequency`` or ``trials``. A row that is not ``needed`` and has none counts once."""
    values = row_numbers(option, given, frames, needed)
    counts = np.rint(values)
    is_count = (counts >= 0) & (np.abs(values - counts) <= ROUNDING)
    if (wrong := ~is_count & (True if needed is None else needed)).any():
        value = values[wrong][0]
        raise ValueError(
            f"{option} must be a whole number from zero, but is {value:g} {first_place(wrong[None], frames)}. "
            + (_FRACTIONS[option] if value > 0 else "Correct the value.")
        )
    counts = np.where(is_count, counts, 1)
    if not 2 <= (total := counts.sum()) < 2**53:
        raise ValueError(f"{option} must add up to at least two, and to less than 9e15, not to {total:g}.")
    return counts


def whole_successes(name: str, successes: Array, trials: Array, frames: NamedFrames) -> Array:
    """The (imputations, rows) successes, refused unless each is a whole number within its row's trials."""
    whole = np.rint(successes)
    wrong = ~(np.abs(successes - whole) <= ROUNDING) | (whole < 0) | (whole > trials)
    if not wrong.any():
        return whole
    d, row = np.argwhere(wrong)[0]
    if ((successes >= 0) & (successes <= 1)).all():
        advice = "If it holds proportions, multiply them by the trials, as in 'np.round(share * total) ~ x'."
    elif len(successes) > 1 and np.ptp(successes[:, row]) > 0:
        advice = "That value was imputed. Give impute() the model too, with formula=, family='binomial' and trials=."
    else:
        advice = "The trials are the successes and the failures together."
    raise ValueError(
        f"With trials=, the outcome is a whole number of successes from zero to the trials, but {name} is "
        f"{successes[d, row]:g} out of {trials[row]:g} {first_place(wrong, frames)}. {advice}"
    )


def require_room(total: float, data: Imputations, coefficients: int) -> None:
    """Refuse to work on so many spread rows, if the memory would not do."""
    per_row = ARRAYS_PER_ROW + 2 * len(data.columns) + 4 * data.m + DESIGN_COPIES * coefficients
    _checks.require_memory(total * per_row, f"A row for each of the {total:,.0f} subjects or trials", _TOO_MANY)


def repeated(counts: Array, data: Imputations, coefficients: int = 0) -> tuple[Array, Array]:
    """The position of each row as often as its count says, and the number of each copy among those of its row.

    A model's ``coefficients`` are not known until its rows are coded, so `Design` asks for room again.
    """
    require_room(counts.sum(), data, coefficients)
    counts = counts.astype(np.intp)
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


@dataclass(frozen=True, kw_only=True)
class Counting:
    """Where the rows of a spread table came from.

    Attributes
    ----------
    sources : (rows,)
        The position of each in the table that was given.
    given_rows : int
        The length of that table, or zero once rows were chosen from the spread one.
    has_frequency : bool
    shared_draws : tuple
        The model's columns that were imputed while rows still stood for several subjects.
    trials, turns : (rows,) or None
        How many trials its row held, and which of them it is. The first turns of a row are its successes. A row that
        repeats has the first of its turns.
    """

    sources: Array
    given_rows: int
    has_frequency: bool = False
    shared_draws: tuple[Hashable, ...] = ()
    trials: Array | None = None
    turns: Array | None = None

    def take(self, rows: Array | slice) -> "Counting":
        trials, turns = (None if part is None else part[rows].copy() for part in (self.trials, self.turns))
        return replace(self, sources=self.sources[rows].copy(), given_rows=0, trials=trials, turns=turns)

    def repeating(self, rows: Array, copies: Array) -> "Counting":
        """Once rows that repeat are spread after all, as `repeated` has it."""
        turns = None if self.turns is None else self.turns[rows] + copies
        return replace(self.take(rows), given_rows=self.given_rows, turns=turns)

    @property
    def representatives(self) -> Array:
        """The position of the first copy of each row that was given."""
        return np.unique(self.sources, return_index=True)[1]

    def spread_folds(self, values: PerRow, index: pd.Index, in_subset: int) -> PerRow:
        """Labels for the rows that were given, repeated for the spread ones in ``index``.

        A column's name stays as it is, and so do labels that a result reported, which are spread already.
        """
        if np.ndim(values) != 1 or not self.given_rows:
            return values
        if len(values) != self.given_rows:
            if len(values) in (len(index), in_subset):
                return values
            raise ValueError(f"folds needs one value for each of {self.given_rows:,} rows; got {len(values):,}.")
        if not isinstance(values, pd.Series):
            return np.asarray(values)[self.sources]
        return values.reindex(index) if values.index.is_unique else values.take(self.sources)


class Copies:
    """A table with each row repeated as often as its ``frequency`` says, and its options repeated likewise.

    Attributes
    ----------
    data : Imputations
        The spread table. Its rows keep their labels.
    counting : Counting
    repeats : Array or None
        If the table was to stay short, it has only lost the rows that stand for nobody, and these are the frequencies.
    """

    def __init__(
        self, data: Imputations, frequency: PerRow, needed: Array | None = None, *, short: bool = False
    ) -> None:
        self._frames = named_frames(data.frames)
        self._counts = read_counts("frequency", frequency, self._frames, needed)
        self._rows, self._numbers = repeated(np.minimum(self._counts, 1) if short else self._counts, data)
        self.repeats = self._counts[self._rows].astype(np.int64) if short else None
        self._needed = self._counts > 0 if needed is None else needed & (self._counts > 0)
        self.data = data.take(self._rows)
        self.counting = Counting(sources=self._rows, given_rows=data.nobs, has_frequency=True)

    def option(self, name: str, value: PerRow) -> PerRow:
        """An option that is a column, which is repeated already, or one value for each row."""
        if value is None or is_column_name(value):
            return value
        return given_column(name, value, self._frames).take(self._rows)

    def weights(self, value: PerRow) -> PerRow:
        """As `option`, for weights, of which there may be a row for each imputation."""
        if isinstance(value, Sequence | np.ndarray) and len(value) and np.ndim(value[0]) == 1:
            return [self.option("weights", row) for row in value]
        return self.option("weights", value)

    def survey(self, survey: Survey | None) -> Survey | None:
        if not isinstance(survey, Survey):
            return survey  # anything else is refused when it is read
        psu, strata = self.option("psu", survey.psu), self.option("strata", survey.strata)
        return replace(survey, weights=self.weights(survey.weights), psu=psu, strata=strata)

    def shared_draws(self, names: Iterable[Hashable]) -> tuple[Hashable, ...]:
        """Those of some columns whose imputation the frequencies spoil.

        One draw for f subjects moves an estimate f times as far as a draw for one. So it adds f^2 parts to the variance
        between imputations, where separate draws add f. And `impute` counts each row once, which spoils every draw.
        """
        names = [name for name in names if name in self.data.columns]
        spoiled = self._counts[self._rows] > 1
        if self.data.imputer is not None:
            spoiled |= spoiled.any()
        return tuple(name for name in names if self.data.filled([name])[spoiled].any())

    def subjects(self, subject: PerRow) -> Array | None:
        """Numbers that make each copy of a subject's rows a subject of its own."""
        if subject is None:
            return None
        codes = row_codes("subject", subject, self._frames, self._needed)
        of_subject = np.zeros(codes.max() + 1)
        of_subject[codes[self._needed]] = self._counts[self._needed]
        if (differs := self._needed & (self._counts != of_subject[codes])).any():
            row = label(next(iter(self._frames.values())).index, int(np.argmax(differs)))
            raise ValueError(
                f"frequency says how many subjects had the same rows, so it must be the same in all rows of a subject, "
                f"but differs for that of row {row!r}. If it counts the measurements of one person, name the persons "
                "with groups= in place of subject=."
            )
        return codes[self._rows] * (self._numbers.max() + 1) + self._numbers


def shared_draws_note(names: Sequence[Hashable], frequency: PerRow) -> Note:
    """What to say of the columns that `Copies.shared_draws` found."""
    counts = f"frame[{frequency!r}]" if is_column_name(frequency) else "frequency"
    text = (
        f"The gaps of {_checks.listing(names)} were filled in a table whose rows stand for several subjects. An "
        "imputation that counts each row once biases the estimates, and one draw for all subjects of a row makes the "
        f"intervals too wide. Impute frame.loc[frame.index.repeat({counts})].reset_index(drop=True), and leave out "
        "frequency=."
    )
    paper = "The imputation of {} was of rows that each stood for several subjects, which may bias the estimates."
    return Note(text, paper, [names])


def spread_trials(data: Imputations, trials: Array, earlier: Counting | None) -> tuple[Array, Counting]:
    """For each trial, the position of its row; and their counting. ``earlier`` is that of a frequency."""
    rows, turns = repeated(trials, data)
    return rows, _of_trials(data, trials, earlier, rows, turns)


def split_trials(
    data: Imputations, successes: Array, trials: Array, earlier: Counting | None
) -> tuple[Array, Counting, Array]:
    """As `spread_trials`, with one row for all successes of a row and one for its failures; and how many each holds."""
    repeats = np.column_stack([successes, trials - successes]).astype(np.int64)
    rows, are_failures = np.nonzero(repeats)
    return rows, _of_trials(data, trials, earlier, rows, are_failures * repeats[rows, 0]), repeats[rows, are_failures]


def _of_trials(data: Imputations, trials: Array, earlier: Counting | None, rows: Array, turns: Array) -> Counting:
    earlier = earlier or Counting(sources=np.arange(data.nobs), given_rows=data.nobs)
    return replace(earlier, sources=earlier.sources[rows], trials=trials[rows], turns=turns)
