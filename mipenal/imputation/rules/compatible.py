"""The analysis model within a chain (Bartlett et al., 2015).

A predictor is drawn from f(x | other predictors) f(y | x, beta). This is the second factor. Beside the formula it has
the other columns, each in a straight line, since the first factor conditions on those.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...design.model_rows import model_columns
from ...exceptions import quiet
from ...families.cells import CellTable
from ...families.response import Response
from ...formula.coding import Coding
from ...solvers.stack import Stack, term_columns
from ...solvers.unpenalised import fit_many
from ..equations import Equations
from ..methods.regressions import Intercepts, draw_linear
from .chain_state import Setting, State
from .constraints import analysis_columns
from .ruled_frame import View, indicator_name

WHERE = "the imputation"
RIDGE = 1 / 2.5**2  # on standardised columns, as for the categories
NEWTON_STEPS = 12


def _frame(view: View, names: list[Hashable]) -> pd.DataFrame:
    return pd.DataFrame({name: view[name] for name in dict.fromkeys(names)})


class Analysis:
    """What all chains share: the coding of the formula, learned with observed values in the gaps."""

    def __init__(self, setting: Setting, equations: Equations) -> None:
        plan = setting.plan
        rules = setting.ruled.rules
        assert rules.analysis is not None
        self.setting = setting
        self.predictors = analysis_columns(rules)
        self.outcome = [*rules.analysis.formula.outcome.columns, *rules.analysis.roles.strata]
        frame = _frame(State(setting, plan.z).view(), [*self.outcome, *self.predictors])
        self._require_values(frame, rules.analysis.roles.strata)
        self.spec = rules.analysis.with_strata_of({WHERE: frame}).with_outcome_of({WHERE: frame})
        self.response = self.spec.varying_response({WHERE: frame})
        self.outcome_has_gaps = bool(plan.missing[plan.outcome].any())
        with quiet():
            self.coding = Coding(self.spec.formula, {WHERE: frame})
        self.terms = np.arange(self.spec.formula.intercept is not None, len(self.coding.terms))
        self.ranges = {name: (column.min(), column.max()) for name, column in frame.items() if column.dtype == float}
        design = self.columns(frame, self.terms)
        self.centre = design.mean(axis=0)
        self.scale = np.where(np.ptp(design, axis=0) > 0, design.std(axis=0), np.inf)

        size = self.spec.family.sample_size(self.response, np.ones(len(frame)))
        if design.shape[1] + 1 >= size / 2:
            raise ValueError(
                f"The formula has {design.shape[1]:,} columns for {size:,} {self.spec.family.counted}, too many to "
                "impute with. Give a smaller formula, or only its outcome in outcome=."
            )
        self.auxiliary = self._auxiliary(equations, size)

    def _require_values(self, frame: pd.DataFrame, strata: tuple[Hashable, ...]) -> None:
        if gaps := [name for name, column in frame.items() if column.hasnans]:
            raise ValueError(
                f"The formula needs {listing(gaps)} in every row, but some gaps would stay. Give otherwise= for a "
                "skipped column, and a method for the others."
            )
        if gaps := [
            name for name in strata if name in self.setting.ruled.given and self.setting.ruled.given[name].hasnans
        ]:
            raise ValueError(
                f"The strata, {listing(gaps)}, have gaps. To impute them, make them a term of the formula."
            )

    def _auxiliary(self, equations: Equations, size: int) -> Array:
        """The columns of z beside the formula. Of many, only those that clearly predict the outcome."""
        setting = self.setting
        plan = setting.plan
        rules = setting.ruled.rules
        used = {*self.predictors, *self.outcome, *rules.ancestors(self.predictors)}
        used.update(rules.descendants(used))
        used.update(indicator_name(gate) for gate in rules.only_if.values() if used.intersection(gate.columns))
        is_other = np.array([name not in used for name in setting.names]) & ~plan.outcome
        equation = equations.of(int(np.argmax(plan.outcome)))
        columns = equation.columns[1 : equation.free(size)]
        return columns[is_other[plan.variables_of(columns)]]

    def columns(self, frame: pd.DataFrame, terms: Array) -> Array:
        try:
            return model_columns(self.coding, frame, WHERE, terms)
        except ValueError:  # a drawn number beyond a spline's knots, or a logarithm's domain
            clipped = {name: frame[name].clip(*self.ranges[name]) for name in frame if name in self.ranges}
            return model_columns(self.coding, pd.DataFrame({**frame, **clipped}), WHERE, terms)


class _Effect:
    """The part of the analysis model that changes with one variable."""

    def __init__(self, analysis: Analysis, v: int) -> None:
        setting = analysis.setting
        coding = analysis.coding
        name = setting.names[v]
        changed = {name, *setting.followers.get(v, ())}
        self.terms = np.array(
            [t for t in analysis.terms.tolist() if changed.intersection(coding.columns_of([t]))], np.intp
        )
        self.columns = term_columns(coding.starts, self.terms) - coding.starts[analysis.terms[0]]
        self.moves_offset = analysis.spec.offset_column in changed
        self.names = coding.columns_of(self.terms) + [analysis.spec.offset_column] * self.moves_offset
        is_one_term = len(self.terms) == 1 and not self.moves_offset and changed == {name}
        # A number that is a term by itself needs no frame.
        self.is_direct = is_one_term and name not in setting.ruled.rules.only_if and coding.is_direct(self.terms[0])


class OutcomeModel:
    """The analysis model as one chain has drawn it.

    Attributes
    ----------
    x : (n, columns)
        The formula's standardised columns, without the intercept.
    eta : (n,)
        The linear predictor. A Cox model is taken as a Poisson one, with the log cumulative baseline hazard in it.
    """

    def __init__(self, analysis: Analysis, state: State) -> None:
        self.analysis = analysis
        self.state = state
        self.family = analysis.spec.family
        self.clusters = state.setting.ruled.clusters
        self.intercepts = None if self.clusters is None else Intercepts(self.clusters.max() + 1)
        self.effects = {v: _Effect(analysis, v) for v in state.plan.constraints.compatible}
        self.mode: Array | None = None
        self.dispersion = 1.0
        self.x = np.empty(0)
        self.offset = np.empty(0)

    def _read_table(self) -> Response:
        analysis = self.analysis
        view = self.state.view()
        if not self.x.size:
            frame = _frame(view, [*analysis.outcome, *analysis.predictors])
            self.x = (analysis.columns(frame, analysis.terms) - analysis.centre) / analysis.scale
            self.offset = analysis.spec.offsets({WHERE: frame})[0]
        if not analysis.outcome_has_gaps:
            return analysis.response
        return analysis.spec.response({WHERE: _frame(view, analysis.outcome)})

    def curved_columns(self) -> Array:
        """The model's columns that the table lacks: interactions, transforms, the offset and an expected count."""
        analysis = self.analysis
        plain_terms = [len(t.variables) == 1 and t.variables[0].code is None for t in analysis.coding.terms]
        curved = np.repeat(np.logical_not(plain_terms)[analysis.terms], np.diff(analysis.coding.starts)[analysis.terms])
        further = [] if analysis.spec.offset_column is None else [self.offset]
        if self.family.outcome.has_exposure:  # a count is matched by a straight line
            further.append(np.exp(self.eta))
        return np.column_stack([self.x[:, curved], *((part - part.mean()) / (part.std() or 1) for part in further)])

    def refresh(self, rng: np.random.Generator) -> None:
        """Draw the parameters, given the table as it stands."""
        response = self._read_table()
        self.y = response.values[0]
        ones = np.ones((len(self.x), int(self.family.has_intercept)))
        x = np.column_stack([ones, self.x, self.state.z[:, self.analysis.auxiliary]])
        coef = self._draw_least_squares(x, rng) if self.family.has_quadratic_loss else self._draw(x, response, rng)
        self.coef = coef[ones.shape[1] :][: len(self.analysis.centre)]

    def _draw_least_squares(self, x: Array, rng: np.random.Generator) -> Array:
        y = self.y - self.offset
        scale = y.std()
        table = np.column_stack([x, (y - y.mean()) / scale])
        if self.intercepts is None or self.clusters is None:
            fit = draw_linear(table, x.shape[1], 0, rng)
            self.random = np.zeros(len(y))
        else:
            fit = self.intercepts.draw_with_linear(table, self.clusters, x.shape[1], 0, rng)
            self.random = scale * self.intercepts.values[self.clusters]
        self.dispersion = (scale * max(fit.sigma, 1e-6)) ** 2
        self.eta = self.offset + y.mean() + scale * (x @ fit.drawn) + self.random
        return scale * fit.drawn

    def _draw(self, x: Array, response: Response, rng: np.random.Generator) -> Array:
        """From the normal approximation to the posterior."""
        n, k = x.shape
        self.random = np.zeros(n) if self.intercepts is None else self.intercepts.values[self.clusters]
        stack = Stack(
            family=self.family,
            table=CellTable.of_one(x),
            starts=np.arange(k + 1),
            has_intercept=self.family.has_intercept,
            response=response,
            offset=(self.offset + self.random)[None],
            weight=np.full(n, 1 / n),
            fold=np.zeros(n, np.intp),
        )
        stack.offset[...] += self.family.start(stack)  # so that the ridge leaves the intercept alone
        fits = fit_many(
            stack, np.arange(k)[None], np.zeros(k) if self.mode is None else self.mode, ridge=RIDGE, tol=1e-2
        )
        if fits.status.any():
            raise ValueError("The formula cannot be fitted to the imputed table. Check it for extreme values.")
        self.mode = fits.coef[0, 0]
        coef = self.mode + np.linalg.cholesky(fits.cov[0, 0]) @ rng.standard_normal(k)
        self.eta = self.family.row_predictor(stack, x @ coef + stack.offset[0])
        if self.intercepts is not None:
            self._draw_intercepts(rng)
        return coef

    def _terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """Each row's log likelihood, score and information."""
        loss, slope, curvature = self.family.terms(y, eta)
        return -loss / self.dispersion, -slope / self.dispersion, curvature / self.dispersion

    def _changed(self, v: int, rows: Array, values: Array) -> tuple[Array, Array, Array]:
        """The columns, the offset and the linear predictor of some rows, if v had these values."""
        analysis = self.analysis
        effect = self.effects[v]
        offset = self.offset[rows]
        if effect.is_direct:
            columns = values[:, None]
        elif effect.names:
            frame = _frame(self.state.view(rows, (v, values)), effect.names)
            columns = analysis.columns(frame, effect.terms)
            offset = analysis.spec.offsets({WHERE: frame})[0] if effect.moves_offset else offset
        else:
            columns = np.empty((len(rows), 0))
        x = (columns - analysis.centre[effect.columns]) / analysis.scale[effect.columns]
        change = (x - self.x[:, effect.columns][rows]) @ self.coef[effect.columns] + offset - self.offset[rows]
        return x, offset, self.eta[rows] + change

    def log_likelihoods(self, v: int, rows: Array, tried: Array, cell_of_row: Array) -> Array:
        """(proposals, cells), from the (proposals, rows) values that are tried."""
        eta = self._changed(v, np.tile(rows, len(tried)), tried.ravel())[2].reshape(tried.shape)
        if not self._is_cluster_level(v):
            return self._terms(self.y[rows], eta)[0]
        # The cluster's intercept fits its present value, and would hold that in place. So it is integrated out.
        fixed = eta - self.random[rows]
        return np.array([self._integrated(self.y[rows], proposal, cell_of_row)[0] for proposal in fixed])

    def _is_cluster_level(self, v: int) -> bool:
        return self.state.setting.names[v] in self.state.setting.ruled.shared

    def _integrated(self, y: Array, fixed: Array, clusters: Array) -> tuple[Array, Array, Array]:
        """By cluster: Laplace's log likelihood without the intercept, and the intercept's mode and precision.

        With h(u) = log f(y | fixed + u) - u^2 / (2 variance), the log of the integral of exp h is, up to a constant,
        h(mode) - log(precision) / 2, where precision = -h''. ``peak`` is the top of h's quadratic approximation.
        """
        assert self.intercepts is not None
        variance = self.intercepts.variance * self.dispersion
        is_quadratic = self.family.has_quadratic_loss
        mode = np.zeros(clusters.max() + 1)
        for _ in range(NEWTON_STEPS):
            log_likelihood, score, information = (
                np.bincount(clusters, part) for part in self._terms(y, fixed + mode[clusters])
            )
            precision = information + 1 / variance
            step = (score - mode / variance) / precision
            peak = log_likelihood - 0.5 * (mode**2 / variance - step**2 * precision)
            mode = mode + (step if is_quadratic else np.clip(step, -1.5, 1.5))
            if is_quadratic or np.abs(step).max() < 0.1:
                break
        return peak - 0.5 * np.log(precision), mode, precision

    def _draw_intercepts(self, rng: np.random.Generator) -> None:
        assert self.intercepts is not None and self.clusters is not None
        fixed = self.eta - self.random
        if self.family.has_quadratic_loss:
            _, mode, precision = self._integrated(self.y, fixed, self.clusters)
            self.random = rng.normal(mode, precision**-0.5)[self.clusters]
        else:
            self.intercepts.draw(lambda u: self._terms(self.y, fixed + u), self.clusters, rng)
            self.random = self.intercepts.values[self.clusters]
        self.eta = fixed + self.random

    def follow(self, v: int, rows: Array, rng: np.random.Generator) -> None:
        """Take in the new values of v."""
        x, self.offset[rows], self.eta[rows] = self._changed(v, rows, self.state.drawn[v, rows])
        self.x[np.ix_(rows, self.effects[v].columns)] = x
        if self._is_cluster_level(v):  # intercepts that fit the old values would weaken the next coefficients
            self._draw_intercepts(rng)
