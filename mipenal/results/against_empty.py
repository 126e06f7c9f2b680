"""Whether a selected model does better than the empty one, allowing for its having been selected."""

import math
from functools import partial

import numpy as np

from .._parallel import threads
from .._typing import Array
from ..design.design import Design
from ..exceptions import quiet
from ..report.note import Note
from ..solvers.candidates import PVALUE, Scorer
from .pooled_core import PooledEstimates

LEVEL = 0.05


def _jointly_beyond_chance(design: Design, kept: Array, chosen: list[str], refit: PooledEstimates) -> bool:
    """Test the chosen terms together, with Bonferroni's allowance for every other set of as many candidates."""
    positions = refit.source.terms()
    try:
        with quiet():
            test = refit.test_zero("D1", np.concatenate([positions[name] for name in chosen]))
    except ValueError:  # too few clusters
        return False
    sets = math.comb(int(np.count_nonzero(~kept)), len(chosen))
    return test.pvalue == 0 or math.log(test.pvalue) + math.log(sets) < math.log(LEVEL)


def _any_beyond_chance(design: Design, kept: Array) -> bool:
    """Simes' test that no candidate, added alone to the kept terms, has an effect. It does not see the selection."""
    covariance = design.covariance()
    with threads():
        scorer = Scorer(design.stack, covariance, "D1", partial(design.complete_df, covariance))
        if scorer.move_to(np.flatnonzero(kept).tolist()):
            return True  # nothing can be said
        rows, failures = scorer.entries(np.flatnonzero(~kept))
    pvalues = np.sort(rows[failures == 0, PVALUE])
    return not len(pvalues) or bool(np.any(pvalues <= LEVEL * np.arange(1, len(pvalues) + 1) / len(pvalues)))


def no_better_than_empty(design: Design, kept: Array, chosen: list[str], refit: PooledEstimates | None) -> str | None:
    """What to say if noise alone could have given the terms that were ``chosen`` beside the ``kept`` ones."""
    if not chosen or (refit is not None and _jointly_beyond_chance(design, kept, chosen, refit)):
        return None
    if _any_beyond_chance(design, kept):
        return None
    empty = "the empty one" if kept.sum() == design.has_intercept else "the empty one with the kept terms"
    return Note(
        f"As far as these data show, the model does no better than {empty}: among "
        f"{np.count_nonzero(~kept):,} candidates, pure noise often fits as well as the selected terms do."
    )
