"""The columns that a model's sampling options name. Other rows that have them are sampled in the same way."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from .._typing import Array, PerRow
from ..formula.row_values import is_column_name
from ..formula.variables import NamedFrames
from .sampling import Sampling
from .survey import Survey


def _name(value: PerRow) -> Hashable | None:
    return value if is_column_name(value) else None


@dataclass(frozen=True, kw_only=True)
class NamedColumns:
    """Each is None if its option was not given, or was an array. This holds no subject's data.

    Attributes
    ----------
    survey : Survey or None
        None also if any part of it was an array. ``survey_columns`` still has the parts that were names.
    imputed_groups
        The ``groups`` of the imputation, which may turn out to be persons.
    has_arrays : bool
        Whether weights or clusters were given as arrays, which other rows cannot have.
    """

    weights: Hashable | None = None
    groups: Hashable | None = None
    subject: Hashable | None = None
    survey: Survey | None = None
    survey_columns: tuple[Hashable, ...] = ()
    imputed_groups: Hashable | None = None
    has_arrays: bool = False
    frequency: Hashable | None = None
    trials: Hashable | None = None

    @classmethod
    def of(
        cls,
        weights: PerRow,
        groups: PerRow,
        subject: PerRow,
        survey: Survey | None,
        imputed_groups: Hashable | None = None,
        *,
        frequency: PerRow = None,
        trials: PerRow = None,
    ) -> "NamedColumns":
        given = (weights, groups) if survey is None else (survey.weights, survey.psu, survey.strata)
        has_arrays = any(value is not None and not is_column_name(value) for value in given)
        return cls(
            weights=_name(weights),
            groups=_name(groups),
            subject=_name(subject),
            survey=None if has_arrays else survey,
            survey_columns=() if survey is None else tuple(survey.columns),
            imputed_groups=imputed_groups,
            has_arrays=has_arrays,
            frequency=_name(frequency),
            trials=_name(trials),
        )

    def lacks_design(self, frame: pd.DataFrame) -> bool:
        """Whether a table is without some of the fit's weights or clusters."""
        names = [name for name in (self.weights, self.groups, *self.survey_columns) if name is not None]
        return self.has_arrays or any(name not in frame for name in names)

    def sampling(self, frames: NamedFrames, inside: Array | None = None, subjects: Array | None = None) -> Sampling:
        """The sampling of other rows. If they lack part of the design, they are a simple random sample of subjects.

        ``subjects`` numbers them in the place of their column.
        """
        first = next(iter(frames.values()))
        subject: PerRow = subjects
        if subjects is None and self.subject in first:
            subject = self.subject
        if self.lacks_design(first):
            sampling = Sampling.read(None, None, None, frames, subject=subject, inside=inside)
        else:
            sampling = Sampling.read(self.weights, self.groups, self.survey, frames, subject=subject, inside=inside)
        return sampling.with_possible_subjects(first, self.imputed_groups)
