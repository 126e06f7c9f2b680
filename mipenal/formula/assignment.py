"""Reading the expressions of `ImputedData.assign`."""

from collections.abc import Mapping

import numpy as np

from ..data.imputations import Imputations
from ..exceptions import DataWarning, warn
from .expression import Expression, Given
from .gap_tests import question_gap_tests
from .namespace import caller_environment

_PROBED_ROWS = 300


def assigned(core: Imputations, columns: Mapping[str, Given]) -> Imputations:
    """With a derived column for each expression. One may read those before it."""
    environment = caller_environment()
    for name, given in columns.items():
        if name in core.columns:
            raise ValueError(
                f"There is a column {name!r} already. assign makes new columns, so that their sources stay as they "
                "were imputed. Choose another name."
            )
        frame = core.frames[0]
        sample = frame.take(np.unique(np.linspace(0, core.nobs - 1, _PROBED_ROWS).astype(int)))
        rule = Expression(given, f"assign({name}=...)", sample, environment)
        rule.require_rowwise(frame)  # a sample may hold only one row of each subject
        question_gap_tests(rule, core)
        core = core.with_derived(name, rule)
        if doubt := rule.doubt(frame, core.frames.column(name, 0).notna().to_numpy()):
            warn(doubt, DataWarning)
    return core
