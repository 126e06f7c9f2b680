"""Moving filled values by ``shift=``, once, after the last sweep.

Within the sweeps a shift would pass to related columns that are missing too, and come back from them in each sweep.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Array
from .chain_state import Setting, State

HIGHER = "a higher level"  # what the shift of a column with ordered levels favours


def shifts_of(setting: Setting | None) -> dict[int, float]:
    """The shifts that are not zero, by variable."""
    if setting is None:
        return {}
    return {setting.number[name]: amount for name, amount in setting.ruled.rules.shift.items() if amount}


def at_shifted_odds(levels: Array, values: Array, chances: Array, shift: float, uniform: Array) -> Array:
    """Draws of some ``levels``, when the log odds of being above each are shifted.

    ``values`` were drawn with these (cells, levels - 1) ``chances`` of being above. Only as many cells change as must.
    Drawn afresh, all would lose their tie to the cells that were drawn after them.
    """
    cells, numbers = np.arange(len(values)), np.searchsorted(levels, values)
    chances = chances.clip(0, 1)
    ends = np.pad(chances, [(0, 0), (1, 1)], constant_values=(1, 0))
    # A value is above the levels whose chance exceeds a uniform number. So that number lay between these ends.
    low, high = ends[cells, numbers + 1], ends[cells, numbers]
    place = high - uniform * (high - low) if shift > 0 else low + uniform * (high - low)
    moved = np.sum(place[:, None] < special.expit(special.logit(chances) + shift), axis=1)
    return levels[np.maximum(moved, numbers) if shift > 0 else np.minimum(moved, numbers)]


def _heeding_answers(state: State, v: int, rows: Array, moved: Array) -> Array:
    """A cell stays where an observed answer shows that the condition of its question cannot have changed."""
    is_held = np.zeros(len(rows), bool)
    for name, required in state.demands(v, rows).items():
        applies = state.view(rows, (v, moved)).applies(name)
        is_held |= np.where(applies, required < 0, required > 0)
    cells = first_of_cells(state.setting, v, rows)
    return np.where(np.isin(cells, cells[is_held]), state.drawn[v, rows], moved)


def _require_room(column: pd.Series, values: Array) -> None:
    if column.dtype.kind not in "iu":  # new rows may come as floats
        return
    limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
    if values.min() < limits.min or values.max() > limits.max:
        raise ValueError(
            f"Shifted values of {column.name!r} lie beyond what its dtype, {column.dtype}, can hold. Convert it to "
            "float, or give it bounds=."
        )


def shifted(state: State, values: Mapping[int, Array], redraw: Callable[[int, float], Array]) -> dict[int, Array]:
    """The variables that the shifts change, with an entry per gap as in ``values``. The ``state`` follows.

    ``redraw`` gives those of a variable with levels, at odds that are shifted by so much.
    """
    setting = state.setting
    plan = state.plan
    moved = {
        v: values[v] + shift if plan.is_linear(v) else redraw(v, shift)
        for v, shift in shifts_of(setting).items()
        if v in values
    }
    # A bound may be a column that was shifted, or that follows from one.
    rules = setting.ruled.rules
    names = {setting.names[v] for v in moved}
    bounded = [name for name in rules.bounds if names & rules.ancestors([name], with_limits=True)]
    moved = {v: values[v] for v in map(setting.number.__getitem__, bounded) if v in values} | moved
    for v in sorted(plan.constraints.ruled & moved.keys(), key=lambda v: (plan.constraints.depth.get(v, 0), v)):
        rows = np.flatnonzero(setting.gaps[v])
        if (bounds := state.bounds(v, rows)) is not None:
            firsts = first_of_cells(setting, v, rows)  # as when it was drawn
            moved[v] = np.clip(moved[v], bounds[0][firsts], bounds[1][firsts])
        moved[v] = _heeding_answers(state, v, rows, moved[v])
        state.put(v, rows, moved[v])
    for v in setting.whole & moved.keys():
        if setting.names[v] in setting.ruled.given:
            _require_room(setting.ruled.given[setting.names[v]], moved[v])
    return moved


def first_of_cells(setting: Setting, v: int, rows: Array) -> Array:
    """For each of the rows, the position among them of the first that shares its value of v. Mostly that is itself."""
    units = setting.ruled.codes.get(setting.ruled.shared.get(setting.names[v]))
    if units is None:
        return np.arange(len(rows))
    _, firsts, cell_of_row = np.unique(units[rows], return_index=True, return_inverse=True)
    return firsts[cell_of_row]
