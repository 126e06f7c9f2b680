"""Which cells of a model's data are questioned as uncleaned."""

import numpy as np

from ..data.imputations import Imputations
from ..data.uncleaned import question_values
from .specification import Specification


def question_used_values(spec: Specification, core: Imputations) -> None:
    """Warn of codes and misspelt labels in a model's columns, but not outside its subset or in rows without weight."""
    roles = spec.roles
    rows = None if spec.subset is None else spec.subset.holds(core.frames[0])
    if spec.sampling.weights is not None:
        weighted = np.atleast_2d(spec.sampling.weights).max(axis=0) > 0
        rows = weighted if rows is None else rows & weighted
    labels = {*roles.factors, *roles.strata, *roles.groups}
    question_values(core, [*roles.modelled, *roles.groups, *roles.subset], labels, rows)
