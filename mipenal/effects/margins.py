"""Average marginal effects, and standardised means and risks."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import threads
from .._typing import Array
from ..data.columns import is_numeric, plain
from ..design.design import Design
from ..design.model_rows import ModelRows
from ..exceptions import DataWarning, warn
from ..families.cox import survival_of
from ..fitting.fits import DesignFits
from ..formula.variables import common_levels
from ..imputation.rules.consequences import with_consequences
from ..imputation.rules.rule_set import Rules
from ..pooling import rubin
from ..results.pooled import PooledResults
from .margin_results import Margins

STEP = 1e-5  # of a numerical derivative, in standard deviations
FINEST = 1e-6  # the share of that to which the step shrinks for values near zero
FEW_VALUES = 10


class _Average(NamedTuple):
    """A weighted mean over the subjects of one imputation, and its gradient in the model's parameters."""

    value: float
    gradient: Array


def _first_periods(design: Design) -> Array:
    """The rows that do not continue another of the same subject. Without that, long survivors would count often."""
    if not design.record.counts.are_periods:
        return np.ones(design.data.nobs, bool)
    response = survival_of(design.stack)
    start, stop = np.asarray(response.start)[0], response.stop[0]
    clusters = design.sampling.clusters
    if clusters is not None and (firsts := response.first_periods(clusters)) is not None:
        return np.isin(np.arange(len(start)), firsts)
    if np.mean(start[1:] == stop[:-1]) > 0.1:
        raise ValueError("Subjects seem to have several rows. Name them with groups=, so that each counts once.")
    # In another order, the rows of a subject look like late entries at rounded times.
    if np.mean(np.isin(start, stop[response.values[0] == 0])) > 0.1:
        warn(
            "Many rows begin when another is censored, and each counts as a subject in the margins. If subjects have "
            "several rows, the risks are wrong: name the subjects with groups=.",
            DataWarning,
        )
    return np.ones(len(start), bool)


class _Standardiser:
    """Predictions for the fit's own subjects, with one column set to other values."""

    def __init__(self, res: PooledResults, horizon: float | None) -> None:
        if not isinstance(res._core.source, DesignFits):
            raise TypeError(
                "Margins need a model from PooledGLM or PooledCox. For statsmodels fits, pool each fit's own: "
                "pool(params=[e.margeff for e in effects], cov=[e.margeff_cov for e in effects])."
            )
        self.res = res
        self.fits = fits = res._core.source
        self.design = design = fits.design
        self.frames = design.data.stored_frames
        self.variables = design.columns_of(fits.term_numbers)
        self.inputs = list(dict.fromkeys([*self.variables, *design.spec.strata_columns, *design.spec.offset_columns]))
        imputer = design.data.imputer
        self.rules = (None if imputer is None else imputer.table.recipe.rules) or Rules()
        self.counted = _first_periods(design)
        if not fits.converged:
            raise ValueError(f"Margins need the maximum of the likelihood. {fits.notes[0]}")
        self.horizon = fits.fit.read_horizon(horizon)
        self.outcome = fits.fit.outcome(horizon)
        self.outcome.require_variance()

    @property
    def quantity(self) -> str:
        return "risk" if self.design.family.outcome_kind in ("binary", "survival") else "mean"

    @property
    def facts(self) -> dict[str, str]:
        return self.fits.facts() | ({} if self.horizon is None else {"Horizon": f"{self.horizon:g}"})

    def require(self, name: Hashable) -> None:
        if name not in self.variables:
            raise ValueError(f"{name!r} is not a variable of the model.{_checks.suggestion(name, self.variables)}")

    def followers(self, name: Hashable) -> list[Hashable]:
        """The model's variables, strata and offset that the imputer's rules make depend on this one."""
        return [own for own in self.rules.descendants([name]) if own in self.inputs]

    def is_derived(self, name: Hashable) -> bool:
        """Whether it is computed from the model's other variables alone, and so cannot change by itself."""
        return name in self.rules.derived and set(self.rules.sources(name)) <= set(self.variables)

    def columns(self, name: Hashable) -> list[pd.Series]:
        return [plain(frame[name]) for frame in self.frames]

    def counted_columns(self, name: Hashable) -> list[pd.Series]:
        """Without the subjects of weight zero."""
        weights = self.design.stack.weights
        return [column[weights[d % len(weights)] > 0] for d, column in enumerate(self.columns(name))]

    def is_factor(self, name: Hashable) -> bool:
        spec = self.design.spec
        return name in [*spec.formula.factor_columns, *spec.strata_columns] or not is_numeric(self.columns(name)[0])

    def levels(self, name: Hashable) -> list[Any]:
        """With the model's reference level first, if it has one."""
        levels = common_levels(self.columns(name) if self.is_factor(name) else self.counted_columns(name))
        for term in self.design.coding.terms:
            if len(term.variables) == 1 and term.variables[0].columns == (name,):
                unnamed = [own for own in levels if not any(c.endswith(f"[T.{own}]") for c in term.column_names)]
                if len(unnamed) == 1:
                    return [*unnamed, *(own for own in levels if own != unnamed[0])]
        return levels

    def rows(self, d: int, name: Hashable, values: Any) -> ModelRows:
        """Imputation d, with these values in one column."""
        design = self.design
        frame = self.frames[d].copy() if self.followers(name) else self.frames[d][self.inputs].copy()
        dtype = frame[name].dtype
        frame[name] = pd.Series(
            values, index=frame.index, dtype=dtype if isinstance(dtype, pd.CategoricalDtype) else None
        )
        if self.followers(name):
            frame = with_consequences(self.rules, frame, name)
        design.require_rowwise(self.fits.term_numbers, [frame])
        where = f"the data with other values of {name!r}"
        x = design.coding.matrix(frame, where, self.fits.term_numbers)
        changed = {name, *self.followers(name)}
        offset = design.stack.offset[d]
        if design.spec.offset_column in changed:
            offset = design.spec.offsets({where: frame})[0]
        strata = survival_of(design.stack).strata[d] if design.is_survival else np.zeros(len(x), np.intp)
        if design.spec.strata is not None and not changed.isdisjoint(design.spec.strata_columns):
            strata = design.spec.strata.numbers({where: frame})[0]
        return ModelRows((x - design.centre)[:, self.fits.columns], offset, strata)

    def average(self, d: int, subjects: ModelRows, factor: Array | float = 1.0) -> _Average:
        """Of each subject's prediction times its ``factor``."""
        stack = self.design.stack
        weight = stack.weights[d % len(stack.weights)] * self.counted
        at = weight > 0  # the predictions of the others may overflow
        weight = (factor * weight / weight.sum())[at]
        means, gradient = self.outcome.linearised(d, subjects.take(at), weight)
        return _Average(weight @ means, gradient)

    def at(self, name: Hashable, value: Any) -> list[_Average]:
        return [self.average(d, self.rows(d, name, value)) for d in range(len(self.frames))]

    def slopes(self, name: Hashable, step: float = STEP) -> Iterator[_Average]:
        """Central differences, which stay within the range that a spline was fitted on."""
        values = np.array(self.columns(name), float)
        counted = np.concatenate(self.counted_columns(name), dtype=float)
        spread = smallest = counted.std()
        if counted.min() >= 0:  # a logarithm or a root bends on the scale of the value itself
            smallest = np.clip(counted[counted > 0].min(initial=spread), FINEST * spread, spread)
        for d, own in enumerate(values):
            steps = step * np.clip(own, smallest, spread)
            ends = np.clip([own + steps, own - steps], values.min(), values.max())
            above, below = (self.average(d, self.rows(d, name, end), 1 / (ends[0] - ends[1])) for end in ends)
            yield _difference(above, below)

    def is_smooth(self, name: Hashable) -> bool:
        """Whether the design has no jumps in this column."""
        if not set(self.followers(name)).isdisjoint(self.design.spec.strata_columns):
            return False
        if any(name in v.columns and own.levels is not None for v, own in self.design.coding.encoders.items()):
            return False
        fine, coarse = (next(self.slopes(name, step)).gradient for step in (STEP, 100 * STEP))
        return bool(np.abs(fine - coarse).max() < 0.05 * np.abs(coarse).max())

    def pooled(self, estimates: list[Sequence[_Average]]) -> rubin.Pooled:
        """From a list of imputations for each quantity."""
        values = np.array([[own.value for own in by_imputation] for by_imputation in estimates]).T
        variances = np.empty(values.shape)
        for d in range(len(values)):
            gradients = np.array([by_imputation[d].gradient for by_imputation in estimates])
            variances[d] = self.outcome.variances_along(d, gradients)
        return rubin.pool_scalars(values, variances, self.res.df_complete, self.res.df_method == "barnard-rubin")

    def label(self, name: Hashable) -> str:
        return str(self.design.labels.get(name, name))

    def level_label(self, name: Hashable, level: object) -> str:
        text = f"{level:g}" if isinstance(level, float) else str(level)
        return str(self.design.labels.get(f"{name}[{text}]", text))

    def notes(self, names: Iterable[Hashable]) -> list[str]:
        notes = ["Each is an average over the fit's subjects, whose other columns are taken as fixed."]
        if not self.counted.all():
            notes.append("Each subject counts once, with the values of the first period.")
        for name in names:
            if followers := self.followers(name):
                notes.append(f"By the imputer's rules, {_checks.listing(followers)} follows {name!r}.")
            if skipped := [own for own in followers if own in self.rules.only_if]:
                notes.append(f"Subjects who were not asked {_checks.listing(skipped)} keep the value for that.")
        return [*notes, *self.fits.notes]


def _difference(first: _Average, second: _Average) -> _Average:
    return _Average(first.value - second.value, first.gradient - second.gradient)


def _logarithm(average: _Average) -> _Average:
    if not average.value > 0:
        raise ValueError(f"A ratio needs positive means, but one is {average.value:.3g}. Use contrast='difference'.")
    return _Average(np.log(average.value), average.gradient / average.value)


def marginal_effects(res: PooledResults, variables: Iterable[Hashable] | None, horizon: float | None) -> Margins:
    with threads(1):
        own = _Standardiser(res, horizon)
        wanted = [name for name in own.variables if not own.is_derived(name)]
        if variables is not None:
            wanted = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables))
        estimates: dict[Hashable, Sequence[_Average]] = {}
        notes = []
        labels = []
        for name in wanted:
            own.require(name)
            if own.is_factor(name):
                reference, *others = own.levels(name)
                base = own.at(name, reference)
                against = own.level_label(name, reference)
                labels += [f"{own.label(name)}: {own.level_label(name, level)} against {against}" for level in others]
                estimates |= {
                    f"{name}[T.{level}]": list(map(_difference, own.at(name, level), base)) for level in others
                }
                continue
            if not own.is_smooth(name):
                notes.append(
                    f"The model has steps in {name!r} or rises vertically, as a root does at zero, and so has no "
                    "mean slope. Compare values with marginal_means()."
                )
                if variables is not None:
                    raise ValueError(notes[-1])
                continue
            estimates[name] = list(own.slopes(name))
            labels.append(own.label(name))
            if own.counted_columns(name)[0].nunique() == 2 and not own.design.family.is_least_squares:
                notes.append(f"{name!r} has two values, but counts as a number. For their difference, write C({name}).")
        if not estimates:
            raise ValueError(" ".join(["The model has no variable with a marginal effect.", *notes]))
        pooled = own.pooled(list(estimates.values()))
    quantity = f"change in {own.quantity}"
    return Margins(
        _names=list(estimates),
        _pooled=pooled,
        _quantity=quantity,
        _is_ratio=False,
        _is_tested=True,
        _title="Average marginal effects",
        _facts=own.facts,
        _notes=notes + own.notes(wanted),
        _labels=labels,
    )


def marginal_means(
    res: PooledResults, variable: Hashable, values: Iterable[Any] | None, contrast: str | None, horizon: float | None
) -> Margins:
    contrast = None if contrast is None else _checks.choice("contrast", contrast, ("difference", "ratio"))
    with threads(1):
        own = _Standardiser(res, horizon)
        own.require(variable)
        listed: list[Any] = own.levels(variable)
        if values is not None:
            listed = list(values) if pd.api.types.is_list_like(values) else [values]
        if own.is_factor(variable):
            if unknown := [value for value in listed if value not in own.levels(variable)]:
                raise ValueError(
                    f"{variable!r} has no level {unknown[0]!r}.{_checks.suggestion(unknown[0], own.levels(variable))}"
                )
        elif values is None and len(listed) > FEW_VALUES:
            quartiles = np.quantile(np.concatenate(own.counted_columns(variable)), [0.25, 0.5, 0.75])
            listed = list(dict.fromkeys(float(f"{value:.4g}") for value in quartiles))
        if len(listed) < (1 if contrast is None else 2):
            raise ValueError("values must have at least one value, and two for a contrast.")
        estimates = [own.at(variable, value) for value in listed]
        if contrast == "ratio":
            estimates = [list(map(_logarithm, averages)) for averages in estimates]
        title = f"Standardised {own.quantity} by {own.label(variable)}"
        if contrast is not None:
            estimates = [list(map(_difference, averages, estimates[0])) for averages in estimates[1:]]
            title += f", against {own.level_label(variable, listed.pop(0))}"
        pooled = own.pooled(list(estimates))
    quantity = own.quantity if contrast is None else f"{own.quantity} {contrast}"
    return Margins(
        _names=listed,
        _pooled=pooled,
        _quantity=quantity,
        _is_ratio=contrast == "ratio",
        _is_tested=contrast is not None,
        _title=title,
        _facts=own.facts,
        _notes=own.notes([variable]),
        _labels=[own.level_label(variable, value) for value in listed],
    )
