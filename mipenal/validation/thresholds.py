"""The risks at or above which a subject is classed as positive."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._typing import Array
from ..families.outcomes import Outcome
from .events import without_event

GivenThresholds: TypeAlias = float | Sequence[float] | Array | None
AT = " at "


def measure_of(row: str) -> str:
    """The measure in a row of the table: "sensitivity", for the row "sensitivity at 0.2"."""
    return without_event(row).partition(AT)[0]


def threshold_text(threshold: float) -> str:
    return f"{threshold:.12g}"


class Thresholds(NamedTuple):
    """The rows of ``are_listed`` thresholds have the threshold in their names, however many there are."""

    values: tuple[float, ...] = ()
    are_listed: bool = False

    @classmethod
    def read(cls, given: GivenThresholds, outcome: Outcome, has_horizon: bool) -> "Thresholds":
        if given is None:
            return cls()
        if not (outcome.threshold_measures or outcome.has_levels):
            raise ValueError(
                f"threshold= is a risk, but this model takes its outcome for a {outcome.name}. It needs a survival "
                "outcome, or one with levels and family='binomial', 'ordinal' or 'multinomial'."
            )
        if outcome.has_times and not has_horizon:
            raise ValueError("threshold= is a risk by some time. Give that time as horizon=.")
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
            return cls((_risk(given),))
        by_text = {threshold_text(risk): risk for risk in map(_risk, given)}
        if not by_text:
            raise ValueError("threshold is empty. Give a risk, such as 0.2, or a list of them.")
        return cls(tuple(by_text.values()), are_listed=True)

    def row(self, measure: str, threshold: float) -> str:
        """The name of a measure's row in the table."""
        return f"{measure}{AT}{threshold_text(threshold)}" if self.are_listed else measure


NO_THRESHOLDS = Thresholds()


def _risk(given: object) -> float:
    return _checks.number("threshold", given, 0, 1, ends="()")
