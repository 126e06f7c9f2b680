"""What is said of the risks of an event whose rivals were censored."""

from collections.abc import Hashable, Sequence

from .._checks import listing
from .note import Note

COMPETING = (
    "Other events were treated as censoring. If they are competing events, the risks are those if none of them could "
    "occur, and overstate the cumulative incidence."
)
COMPETING_UNDER_PLOT = "Competing events, if any, were treated as censoring."


def competing_note(columns: Sequence[Hashable]) -> Note:
    """``columns`` are those that tell the causes apart."""
    return Note(
        f"Several values of {listing(columns)} count as censored. If some are competing events, such as death from "
        "another cause, then risks are too high and survival is not that of real subjects, although the hazard ratios "
        "hold as cause-specific ones. For real risks, model an event of any cause. If all of them are censoring, give "
        "the event as a column of 0 and 1, made before imputing or by data.map().",
        COMPETING,
    )
