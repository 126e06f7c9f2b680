"""What the plots of missing and imputed data show."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .. import _checks
from ..report import gap_plots as gaps
from .align import check_frame
from .columns import plain
from .polars_frames import as_pandas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS = 12


def plot_missing(frame: pd.DataFrame, *, ax: "Axes | None" = None) -> "Figure":
    """Draw which columns of an incomplete table are missing together, and for how many subjects.

    Parameters
    ----------
    frame : DataFrame
    ax : matplotlib Axes, optional

    Returns
    -------
    Figure
    """
    frame = as_pandas(frame)
    check_frame(frame, "frame")
    return gaps.pattern(frame.isna(), ax)


def _columns_to_draw(filled: pd.DataFrame, column: Hashable | None, ax: "Axes | None") -> list[Hashable]:
    """The column that was asked for, or those with the most filled cells."""
    counts = filled.sum().sort_values(ascending=False, kind="stable")
    names = list(counts.index[counts > 0])
    if column is not None:
        if column not in names:
            raise ValueError(f"Column {column!r} was not imputed.{_checks.suggestion(column, names)}")
        return [column]
    if not names:
        raise ValueError("No column was imputed.")
    return names[:_MAX_PANELS] if ax is None else names[:1]


def plot_pattern(first: pd.DataFrame, filled: pd.DataFrame, ax: "Axes | None") -> "Figure":
    """The gaps before imputing: the ``filled`` cells, and those still empty in the ``first`` imputation."""
    return gaps.pattern(filled | first.isna(), ax)


def plot_traces(
    chain_means: pd.DataFrame,
    r_hat: pd.Series,
    *,
    m: int,
    filled: pd.DataFrame,
    column: Hashable | None,
    ax: "Axes | None",
) -> "Figure":
    """``chain_means`` has a row for each sweep of each of the ``m`` chains, chain by chain."""
    # Columns that were joined after imputing have no chains.
    traced = [name in chain_means for name in filled]
    names = _columns_to_draw(filled.loc[:, traced], column, ax)
    means = {name: chain_means[name].to_numpy().reshape(m, -1) for name in names}
    return gaps.traces(means, r_hat, ax)


def plot_filled_values(
    frames: Sequence[pd.DataFrame], *, filled: pd.DataFrame, column: Hashable | None, ax: "Axes | None"
) -> "Figure":
    """The values of the ``filled`` cells in each of the ``frames``, beside the observed ones."""
    columns = {}
    for name in _columns_to_draw(filled, column, ax):
        is_filled = filled[name].to_numpy()
        observed = plain(frames[0][name])[~is_filled].dropna()
        draws = [plain(frame[name])[is_filled] for frame in frames]
        columns[name] = (observed, draws)
    return gaps.imputed(columns, ax)


def check_kind(kind: str) -> str:
    return _checks.choice("kind", kind, ("imputed", "pattern", "trace"))
