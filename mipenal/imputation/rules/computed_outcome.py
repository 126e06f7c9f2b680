"""An outcome that is computed from columns, by the formula's left side or by ``derived=``.

If y = g(post, pre), the table holds post and not y. So a proposal for pre has the likelihood
f(g(post, pre) | terms) |dg / dpost|.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._typing import Array
from ...design.specification import Specification
from ..plan import Plan
from .chain_state import Setting, State
from .ruled_frame import View

WHERE = "the imputation"
STEP = 1e-6  # of a numerical derivative, relative to the value
MAX_STEPS = 30  # of Newton's method, from an outcome to its pivot
SMOOTH_SHARE = 0.95  # of the rows, in which the outcome must move with a column to stand for it


def frame_of(view: View, names: list[Hashable]) -> pd.DataFrame:
    return pd.DataFrame({name: view[name] for name in dict.fromkeys(names)})


def nearest_observed(plan: Plan, v: int, values: Array) -> Array:
    observed = np.unique(plan.values[~(plan.gaps[v] | plan.unfitted(v)), v])
    return observed[np.searchsorted((observed[1:] + observed[:-1]) / 2, values)]


class ComputedOutcome:
    """How the outcome of ``spec`` rests on the columns. ``view`` is the table with something in every gap.

    Attributes
    ----------
    sources : set
        The columns that it reads, and those that they are derived from.
    pivot : Hashable or None
        The column that it stands for: no predictor, and one that can be worked out from the outcome and the others.
    solved : int or None
        The pivot's variable, if it shares the outcome, and is drawn as that and then worked out. Where y = post / pre,
        the mean and the spread of post grow with pre, which no straight line in the terms can follow.
    behind : list of int
        The variables of which it tells only a part, as a flag for high pressure does of the pressure.
    """

    def __init__(self, setting: Setting, spec: Specification, view: View) -> None:
        self.setting = setting
        self.spec = spec
        rules = setting.ruled.rules
        self.columns = list(spec.formula.outcome.columns)
        self.sources = {*self.columns, *rules.derivations.ancestors(self.columns)}
        is_survival = spec.formula.survival is not None
        drawn = self.sources - rules.derived.keys() - set(self.columns if is_survival else ())
        variables = [v for v, name in enumerate(setting.names) if name in drawn and setting.plan.outcome[v]]
        self.pivot: Hashable | None = None
        self.solved: int | None = None
        self.has_constant_slope = True
        if spec.formula.outcome.code is None and self.columns[0] not in rules.derived:
            self.pivot = self.columns[0]
        elif not (is_survival or spec.family.outcome.has_two_levels or spec.family.outcome.has_levels):
            self._find_pivot(variables, view)
        self.behind = [v for v in variables if setting.names[v] != self.pivot]

    def _find_pivot(self, variables: list[int], view: View) -> None:
        setting = self.setting
        y = self.values(view)
        # A derived value that was observed stays, whatever is drawn.
        are_computed = np.zeros(len(y), bool)
        for name in self.columns:
            are_computed |= setting.ruled.gaps[name] if name in setting.ruled.rules.derived else True
        for v in sorted(variables, key=lambda v: -setting.plan.missing[v]):
            if setting.levels[v] is not None or not are_computed.any():
                continue
            slopes = self._slopes(view, setting.names[v], y)[are_computed]
            if np.mean(slopes != 0) < SMOOTH_SHARE:
                continue
            self.pivot = setting.names[v]
            self.has_constant_slope = bool(np.ptp(slopes) < 1e-3 * np.abs(slopes).max())
            is_monotone = np.ptp(np.sign(slopes)) == 0 and are_computed[setting.plan.gaps[v]].all()
            if is_monotone and self._is_free(v):
                self.solved = v
            return

    def _is_free(self, v: int) -> bool:
        """Whether v is a number that shares the outcome with another column, and that no other rule concerns."""
        setting = self.setting
        rules = setting.ruled.rules
        gates = (column for condition in rules.only_if.values() for column in condition.columns)
        ruled = {*rules.bounds, *rules.only_if, *setting.ruled.shared, *gates}
        is_shared = len(self.sources - rules.derived.keys()) > 1
        return is_shared and setting.plan.is_linear(v) and ruled.isdisjoint(self.sources)

    def values(self, view: View) -> Array:
        """The outcome as numbers, with NaN where it cannot be computed or is impossible."""
        coding = self.spec.outcome_coding
        assert coding is not None and coding.evaluate is not None
        if coding.levels is not None:
            return self.spec.response({WHERE: frame_of(view, self.columns)}).values[0]
        y = coding.evaluate.numbers(frame_of(view, self.columns), WHERE)
        return np.where(np.isfinite(y) & ~self.spec.family.outcome.is_impossible(y), y, np.nan)

    def _slopes(self, view: View, name: Hashable, y: Array) -> Array:
        """The derivative of the outcome ``y`` in a column; zero where it has none."""
        column = view.drawn(name).astype(float)
        step = STEP * (np.abs(column.to_numpy()) + 1e-2 * self.setting.plan.sd[self.setting.number[name]]) + 1e-300
        moved = View(view.ruled, lambda read: column + step if read == name else view.drawn(read), view.rows)
        try:
            return np.nan_to_num((self.values(moved) - y) / step)
        except ValueError:  # the expression takes only whole numbers
            return np.zeros(len(y))

    def log_slopes(self, view: View, y: Array) -> Array:
        """What turns the log density of the outcome ``y`` into that of the pivot, up to a constant for each row."""
        if self.has_constant_slope:
            return np.zeros(len(y))
        slopes = np.abs(self._slopes(view, self.pivot, y))
        return np.log(np.where(slopes > 0, slopes, 1))

    def solve(self, state: State, rows: Array, wanted: Array) -> Array:
        """The pivot's values that give some rows the ``wanted`` outcome, or for matching the nearest observed ones."""
        v = self.solved
        assert v is not None
        values = state.drawn[v, rows]
        y = self.values(state.view(rows))
        reach = np.ones(len(rows))  # halved where a step leaves the outcome's domain
        for _ in range(MAX_STEPS):
            if np.abs(y - wanted).max() <= 1e-6 * np.abs(wanted).max():
                break
            slopes = self._slopes(state.view(rows, (v, values)), self.pivot, y)
            tried = values + reach * (wanted - y) / np.where(slopes != 0, slopes, np.inf)
            found = self.values(state.view(rows, (v, tried)))
            is_nearer = np.abs(found - wanted) <= np.abs(y - wanted)
            values, y = np.where(is_nearer, [tried, found], [values, y])
            reach = np.where(is_nearer, 1, reach / 2)
        if not state.plan.method(v).copies_values:
            return values
        nearest = nearest_observed(state.plan, v, values)
        return np.where(np.isnan(self.values(state.view(rows, (v, nearest)))), state.drawn[v, rows], nearest)
