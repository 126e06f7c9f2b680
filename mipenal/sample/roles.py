"""What each column of the data is for in a model."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

Columns: TypeAlias = tuple[Hashable, ...]


def _joined(*parts: Columns) -> Columns:
    return tuple(dict.fromkeys(chain(*parts)))


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The columns that play each part in a model. An option that was given as an array has no column.

    Attributes
    ----------
    outcome, predictors
        What the left and the right side of the formula read.
    factors
        The predictors that stand directly in ``C()``, and so are categories whatever they hold.
    strata
        The columns whose levels each have a baseline hazard.
    offset
        The column of the offset, or of the exposure.
    weights, groups, subject, frequency, trials
        The columns that those options name.
    survey
        The columns of a survey's weights, PSUs, strata and replicate weights.
    subset
        What the condition of ``subset=`` reads.
    """

    outcome: Columns
    predictors: Columns
    factors: Columns = ()
    strata: Columns = ()
    offset: Columns = ()
    weights: Columns = ()
    groups: Columns = ()
    subject: Columns = ()
    frequency: Columns = ()
    trials: Columns = ()
    survey: Columns = ()
    subset: Columns = ()

    @property
    def inputs(self) -> Columns:
        """What a prediction needs."""
        return _joined(self.predictors, self.strata, self.offset)

    @property
    def hidden(self) -> Columns:
        """What a row's gaps must be filled without, if its prediction is to be scored.

        That is the outcome, and an offset, which is often the time until the outcome. A predictor stays in sight even
        if the outcome is computed from it, as the baseline of a change is.
        """
        known = {*self.predictors, *self.strata}
        return tuple(name for name in _joined(self.outcome, self.offset) if name not in known)

    @property
    def modelled(self) -> Columns:
        """What the likelihood reads, and so what an imputation model for it must hold."""
        return _joined(self.outcome, self.inputs)

    @property
    def reserved(self) -> Columns:
        """The columns that options name, which ``.`` leaves out."""
        counts = _joined(self.frequency, self.trials)
        return _joined(self.weights, self.offset, self.groups, self.subject, self.strata, self.survey, counts)

    @property
    def used(self) -> Columns:
        """Every column that the model reads."""
        return _joined(self.outcome, self.predictors, self.subset, self.reserved)
