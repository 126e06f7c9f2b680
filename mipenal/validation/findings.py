"""The inside of the results of `performance` and `validate`."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from . import validation_text
from .curves import Curves
from .held_out import HeldOut
from .scheme import Scheme, Scoring


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """The figures of a validation, and the record of how they were found.

    Attributes
    ----------
    scheme : Scheme or None
        None if nothing was resampled.
    selection_frequency : Series or None
        By term, the share of the resamples that selected it; ``term_labels`` has the words for these terms.
    selected : tuple of str, or None
        The terms of the model that was validated, if they are known.
    held_out : HeldOut or None
        The only field with subjects' data. None once they are removed.
    event_curves : dict
        An outcome with levels has no ``curves`` but these, by the name of each `LevelEvent`.
    """

    table: pd.DataFrame
    curves: Curves | None
    scoring: Scoring
    scheme: Scheme | None = None
    selection_frequency: pd.Series | None = None
    term_labels: dict[str, str] = field(default_factory=dict)
    selected: tuple[str, ...] | None = None
    held_out: HeldOut | None = None
    event_curves: dict[str, Curves] = field(default_factory=dict)

    @property
    def estimates(self) -> pd.Series:
        """The figures that the intervals belong to."""
        return self.table["estimate" if self.scheme is None else "validated"]

    @property
    def selects(self) -> bool:
        """Whether terms were selected in resamples."""
        return self.scheme is not None and self.scheme.selects

    def require_held_out(self) -> HeldOut:
        if self.held_out is None:
            call = "performance" if self.scheme is None else "validate"
            raise ValueError(
                "The subjects' predictions are gone: remove_data() has dropped them, or an earlier version did not "
                f"store them. Call {call}() again."
            )
        return self.held_out

    @cached_property
    def heading(self) -> dict[str, str]:
        return validation_text.heading(self.scoring, self.scheme)

    @cached_property
    def notes(self) -> list[str]:
        thresholds = validation_text.threshold_notes(self.scoring, self.estimates, self.scheme is not None)
        return validation_text.notes(self.scoring, self.scheme) + thresholds

    @cached_property
    def methods_paragraph(self) -> str:
        assert self.scheme is not None
        return validation_text.methods_paragraph(self.scoring, self.scheme, self.table.index)
