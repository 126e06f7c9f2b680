"""The options of a selector's fit, checked, so that it can be repeated."""

import numbers
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from .._typing import Array, Seed
from ..design.design import Design
from ..formula.row_values import named_frames, row_codes
from ..storage import shallow_copy

O = TypeVar("O", bound="Options")  # noqa: E741


@dataclass(frozen=True, kw_only=True)
class Options:
    """Whatever decides the answer of ``fit``, but the seed. A selector lists its own as the fields of a subclass."""

    def _settle(self, **checked: object) -> None:
        """For ``__post_init__``: replace fields by their checked forms."""
        vars(self).update(checked)

    def _fold_labels(self) -> object | None:
        folds = getattr(self, "folds", None) if "folds" in {field.name for field in fields(self)} else None
        return None if isinstance(folds, numbers.Real) else folds

    def on_rows(self: O, rows: Array, design: Design) -> O:
        """The same options for some of all the rows that a design was given."""
        if (labels := self._fold_labels()) is None:
            return self
        # The first fit has checked the labels, which may be blank outside a subset.
        needed = np.zeros(design.all_data.nobs, bool)
        frames = named_frames(design.all_data._core.frames)
        return shallow_copy(self, folds=row_codes("folds", design.spread_folds(labels), frames, needed)[rows])


@dataclass(frozen=True)
class Run:
    """How one fit is carried out."""

    rng: Seed = None
    n_jobs: int | None = None
    progress: bool | None = None
