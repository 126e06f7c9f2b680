"""How many of a model's subjects lacked each of its variables. The counts outlast the subjects' data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.imputations import Imputations
from ..sample.sample import Sample
from .description import varies_within
from .specification import Specification


@dataclass(frozen=True, kw_only=True)
class Gaps:
    """Shares are of the subjects or, where those are not known, of the rows."""

    by_column: dict[str, float]  # the share that was missing, of those of the model's variables that had gaps
    subjects: float  # the share with a gap in any of them
    are_known: bool  # otherwise they are the cells that differ between imputations
    unsure: tuple[str, ...] = ()  # columns that were computed after imputing, and whose gaps are a guess
    account: Any  # of the imputer, which belongs to a layer above; None without one
    in_sampling: tuple[str, ...] = ()  # further columns with gaps, which decide who counts or how much
    in_subset: dict[str, float] = field(default_factory=dict)  # for those of the subset, the share that was imputed

    @property
    def has_any(self) -> bool:
        """Whether the fit rests on any cell that was missing."""
        return bool(self.by_column or self.in_sampling)


def _lacking(column: pd.Series, missing: Array, sample: Sample) -> Array:
    """Marks all rows of the subjects who lack a variable.

    One that never changes within a subject, such as sex, is known from any row. Others are needed in every row.
    """
    observed = sample.ever_counted & ~missing
    if varies_within(sample.subjects, pd.factorize(column)[0], observed):
        return np.isin(sample.subjects, sample.subjects[sample.ever_counted & missing])
    return ~np.isin(sample.subjects, sample.subjects[observed])


def _share_with_any(marked: Array, sample: Sample) -> float:
    """The share of the subjects who have a marked row that counts, averaged over the imputations."""
    having = sample.total((sample.subject_totals(marked) > 0) & sample.first_rows)
    return float(np.mean(having / sample.count_subjects()))


def count_gaps(data: Imputations, spec: Specification, sample: Sample, rows: Array) -> Gaps:
    """``rows`` are the positions of the sample's rows in the data."""
    names = spec.roles.modelled
    missing = data.missing(names)[rows]
    if sample.has_repeats:
        for j in np.flatnonzero(missing.any(axis=0)).tolist():
            missing[:, j] = _lacking(data.frames.column(names[j], 0).take(rows), missing[:, j], sample)
    presence = sample.repeated(sample.first_rows).mean(axis=0)
    shares = np.average(missing, axis=0, weights=presence)
    others = [name for name in spec.roles.used if name not in names]
    deciding = [name for name in spec.roles.subset if name not in names]
    imputed = [_share_with_any(filled, sample) for filled in data.filled(deciding)[rows].T]
    return Gaps(
        in_subset={str(name): share for name, share in zip(deciding, imputed) if share},
        by_column={str(name): float(share) for name, share in zip(names, shares) if share},
        subjects=float(np.average(missing.any(axis=1), weights=presence)),
        are_known=data.gaps_known,
        unsure=tuple(map(str, data.unsure(names))) if data.gaps_known else (),
        account=None if data.imputer is None else data.imputer._core.account(spec, data.history),
        in_sampling=tuple(str(name) for name, filled in zip(others, data.filled(others).T) if filled.any()),
    )
