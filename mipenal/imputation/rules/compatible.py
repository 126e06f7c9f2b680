"""The analysis model within a chain (Bartlett et al., 2015).

A predictor is drawn from f(x | other predictors) f(y | x, beta) f(later columns | x, y). These are the last two
factors. Beside the formula they have the remaining columns, each in a straight line, since the first has those too.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Array
from ...families.links import Log, Logit
from ...families.response import Response
from .analysis_model import Analysis, standardised
from .chain_state import State
from .computed_outcome import WHERE, frame_of
from .drawn_levels import DrawnCategories, DrawnGrades
from .drawn_regression import DrawnRegression, DrawnShares
from .later_columns import LaterColumns

RARE = 1e-6  # risks nearer to 0 or 1 are not told apart
IMPOSSIBLE = -1e100  # the log likelihood of a value with which the outcome cannot be computed


class _Moved(NamedTuple):
    """Some rows, if one variable had other values there."""

    x: Array  # the columns that change with it
    offset: Array
    y: Array | None  # the outcome, if that changes
    log_weights: Array | None  # what the density of the outcome is then multiplied by

    def take(self, positions: Array) -> "_Moved":
        y, log_weights = (None if part is None else part[positions] for part in (self.y, self.log_weights))
        return _Moved(self.x[positions], self.offset[positions], y, log_weights)


def _regression_for(analysis: Analysis) -> DrawnRegression:
    family = analysis.family
    clusters = analysis.setting.outcome_clusters
    if family.outcome.has_levels:
        return (DrawnGrades if family.outcome.is_ordered else DrawnCategories)(family, clusters)
    if analysis.trials is not None:
        return DrawnShares(family, clusters, analysis.trials)
    return DrawnRegression(family, clusters)


class OutcomeModel:
    """The analysis model as one chain has drawn it.

    Attributes
    ----------
    x : (n, columns)
        The formula's standardised columns, without the intercept.
    """

    def __init__(self, analysis: Analysis, state: State) -> None:
        self.analysis = analysis
        self.state = state
        self.regression = _regression_for(analysis)
        later = analysis.later if analysis.effects else []
        self.later = LaterColumns(
            state.plan, later, analysis.computed.behind, state.setting.ruled.clusters, analysis.at_exit
        )
        self.x = np.empty(0)
        self.offset = np.empty(0)
        self.last_tried: tuple[Array, _Moved] | None = None

    def _read_table(self) -> Response:
        analysis = self.analysis
        view = self.state.view()
        if self.x.size and analysis.weighs_outcome and analysis.moves_outcome and not analysis.outcome_has_gaps:
            return Response(self.regression.y[None])  # `follow` has kept it up to date
        if not self.x.size:
            frame = frame_of(view, [*analysis.outcome, *analysis.predictors])
            self.x = (analysis.columns(frame, analysis.terms) - analysis.centre) / analysis.scale
            self.offset = analysis.spec.offsets({WHERE: frame})[0]
        if not (analysis.outcome_has_gaps or analysis.moves_outcome):
            return analysis.response
        return analysis.response_of(frame_of(view, analysis.outcome)).map(np.copy)

    def curved_columns(self) -> Array:
        """The model's columns that the table lacks: interactions, transforms, the offset and the link's curve."""
        analysis = self.analysis
        family = analysis.spec.family
        further = [] if analysis.spec.offset_column is None else [self.offset]
        if family.outcome.has_two_levels and family.link != Logit():  # a flag is drawn by a logistic model
            risk = analysis.family.link.inverse(self.regression.eta)
            further.append(special.logit(risk.clip(RARE, 1 - RARE)))
        elif family.link == Log() and not family.outcome.has_times:  # a count is matched by a straight line
            further.append(np.exp(self.regression.eta))
        return np.column_stack([self.x[:, analysis.is_curved], *map(standardised, further)])

    def refresh(self, rng: np.random.Generator) -> None:
        """Draw the parameters, given the table as it stands."""
        analysis = self.analysis
        z = self.state.z
        response = self._read_table()
        self.regression.draw(np.column_stack([self.x, z[:, analysis.auxiliary]]), response, self.offset, rng)
        if not self.later.variables:
            return
        y = response.values[0]
        self.values, firsts = np.unique(y, return_index=True)
        shapes = analysis.shapes_of(y) if analysis.weighs_outcome else np.empty((len(y), 0))
        self.shapes = shapes[firsts]
        is_split = analysis.weighs_outcome and (len(self.values) == 2 or analysis.has_few_levels)
        given = [analysis.follow_up(response), z[:, analysis.settled], z[:, analysis.auxiliary]]
        x = np.column_stack([self.x, self._described(self.offset, y), *given])
        self.later.draw(x, z, [y == value for value in self.values[::-1]] if is_split else None, rng)

    def _described(self, offset: Array, y: Array) -> Array:
        """The offset and the outcome, as the later columns are regressed on them."""
        offsets = [] if self.analysis.spec.offset_column is None else [offset - self.analysis.mean_offset]
        shapes = [np.interp(y, self.values, shape) for shape in self.shapes.T]
        return np.column_stack([np.empty((len(y), 0)), *offsets, *shapes])

    def _moved(self, v: int, rows: Array, values: Array) -> _Moved:
        analysis = self.analysis
        effect = analysis.effects[v]
        view = self.state.view(rows, (v, values))
        offset = self.offset[rows]
        if effect.is_direct:
            columns = values[:, None]
        elif effect.names:
            frame = frame_of(view, effect.names)
            columns = analysis.columns(frame, effect.terms)
            offset = analysis.spec.offsets({WHERE: frame})[0] if effect.moves_offset else offset
        else:
            columns = np.empty((len(rows), 0))
        x = (columns - analysis.centre[effect.columns]) / analysis.scale[effect.columns]
        if not (effect.moves_outcome and analysis.weighs_outcome):
            return _Moved(x, offset, None, None)
        y = analysis.computed.values(view)
        log_weights = np.where(np.isnan(y), IMPOSSIBLE, analysis.computed.log_slopes(view, y))
        return _Moved(x, offset, np.where(np.isnan(y), self.regression.y[rows], y), log_weights)

    def _changes(self, v: int, rows: Array, moved: _Moved) -> list[tuple[DrawnRegression, Array]]:
        """Each regression, and how its linear predictor would change."""
        effect = self.analysis.effects[v]
        step = moved.x - self.x[:, effect.columns][rows]
        regression = self.regression
        change = step @ regression.slopes[effect.columns]
        changes = [(regression, change + moved.offset - self.offset[rows] if effect.moves_offset else change)]
        columns = effect.columns
        if self.later.regressions and (effect.moves_offset or moved.y is not None):
            y = regression.y[rows]
            before = self._described(self.offset[rows], y)
            step = np.hstack([step, self._described(moved.offset, y if moved.y is None else moved.y) - before])
            columns = np.append(columns, len(self.analysis.centre) + np.arange(before.shape[1]))
        return changes + [(later, step @ later.slopes[columns]) for later in self.later.regressions]

    def _is_cluster_level(self, v: int) -> bool:
        return self.state.setting.names[v] in self.state.setting.ruled.shared

    def log_likelihoods(self, v: int, rows: Array, tried: Array, cell_of_row: Array) -> Array:
        """(proposals, cells), from the (proposals, rows) values that are tried."""
        tiled = np.tile(rows, len(tried))
        moved = self._moved(v, tiled, tried.ravel())
        self.last_tried = tried, moved
        cells = cell_of_row if self._is_cluster_level(v) else None
        (regression, change), *later = self._changes(v, tiled, moved)
        total = np.zeros((len(tried), cell_of_row.max() + 1))
        if self.analysis.weighs_outcome:
            y = None if moved.y is None else moved.y.reshape(tried.shape)
            total += regression.log_likelihoods(rows, change.reshape(*tried.shape, *change.shape[1:]), cells, y)
        if moved.log_weights is not None:
            total += [np.bincount(cell_of_row, proposal) for proposal in moved.log_weights.reshape(tried.shape)]
        for regression, change in later:
            total += regression.log_likelihoods(rows, change.reshape(tried.shape), cells)
        return total

    def follow(self, v: int, rows: Array, rng: np.random.Generator) -> None:
        """Take in the new values of v, which are among those that `log_likelihoods` has just weighed."""
        assert self.last_tried is not None
        (tried, moved), self.last_tried = self.last_tried, None
        chosen = np.argmax(tried == self.state.drawn[v, rows], axis=0)
        moved = moved.take(chosen * len(rows) + np.arange(len(rows)))
        changes = self._changes(v, rows, moved)
        self.x[np.ix_(rows, self.analysis.effects[v].columns)] = moved.x
        self.offset[rows] = moved.offset
        if moved.y is not None:
            self.regression.y[rows] = moved.y
        for regression, change in changes:
            regression.eta[rows] += change
            if self._is_cluster_level(v):  # intercepts that fit the old values would weaken the next coefficients
                regression.draw_intercepts(rng)
