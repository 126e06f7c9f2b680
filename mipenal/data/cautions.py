"""Warnings against analyses that would take filled cells for observed ones."""

from collections.abc import Hashable, Iterable
from types import CodeType

from .._checks import listing
from ..exceptions import DataWarning, warn
from .imputations import Imputations

GAP_TESTS = frozenset({"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "dropna"})


def looks_for_gaps(function: object) -> bool:
    """Whether a function's own code names a test for gaps."""
    code = function if isinstance(function, CodeType) else getattr(function, "__code__", None)
    if not isinstance(code, CodeType):
        return False
    return not GAP_TESTS.isdisjoint(code.co_names) or any(map(looks_for_gaps, code.co_consts))


def wholly_filled(core: Imputations, names: Iterable[Hashable]) -> list[Hashable]:
    """The columns whose gaps are all gone. Where some are left, as in skipped cells, a test still finds those."""
    filled = (name for name in dict.fromkeys(names) if core.history.rests_on_filled(name))
    return [name for name in filled if not core.frames[0][name].hasnans]


def question_single_imputation(core: Imputations, names: Iterable[Hashable]) -> None:
    """Warn if these columns have filled cells, but only one imputation of them."""
    if core.m == 1 and (filled := [name for name in dict.fromkeys(names) if core.history.rests_on_filled(name)]):
        warn(
            f"There is only one imputation, so the filled cells of {listing(filled)} count as observed: standard "
            "errors are too small, and no information seems missing. Impute with m=20 or more, and analyse them all.",
            DataWarning,
        )


def question_lost_gaps(core: Imputations, place: str, tested: Iterable[Hashable]) -> None:
    """Warn if what ``place`` names looks for gaps in the ``tested`` columns, where those were filled."""
    if not (filled := wholly_filled(core, tested)):
        return
    advice = "For a complete-case analysis, fit the table as it was before imputation."
    if core.has_original:
        advice = (
            f"For a complete-case analysis, fit data.original.dropna(subset={filled!r}), listing every incomplete "
            f"column of the model. To mark the filled rows, use "
            f"data.join(data.imputed[{filled!r}].add_suffix('_filled'))."
        )
    warn(f"{place} looks for gaps in {listing(filled)}, but those were filled, so it finds none. {advice}", DataWarning)
