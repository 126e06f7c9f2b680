"""Predictions of statsmodels fits on the link scale, with their variances."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import _checks
from ..._typing import Array
from ...data.polars_frames import as_pandas
from ...exceptions import DataWarning, warn
from .estimability import Support, supports
from .matched_rows import in_first_order, offset_in_order, question_order, row_orders
from .single_fit import COUNT_MODELS, Fit, FitModel, column_names, data_removed, is_a, model_of
from .term_coding import FormulaDesign, design_rows, design_terms, formula_design, has_lost_design, unseen_levels

_ONE_PREDICTOR = ("GLM", "GEE", "Logit", "Probit", "RLM", "MixedLM", "BetaModel", *COUNT_MODELS)


@dataclass(frozen=True, eq=False)
class Equation:
    """The linear predictor of one fit."""

    names: list[Any]
    width: int  # Dispersions and variances come after the columns' coefficients.
    params: Array
    covariance: Array
    support: Support | None

    @classmethod
    def of(cls, fit: Fit) -> "Equation":
        names = column_names(fit)
        equations = supports(fit)
        return cls(
            names=names,
            width=len(names) if data_removed(fit.model) else fit.model.exog.shape[1],
            params=np.array(fit.params),
            covariance=np.array(fit.cov_params()),
            support=equations[0][1] if equations else None,
        )

    def predict(self, rows: Array) -> tuple[Array, Array]:
        k = rows.shape[1]
        eta = rows @ self.params[:k]
        variance = np.sum(rows @ self.covariance[:k, :k] * rows, axis=1)
        if self.support is not None:
            eta[self.support.unidentified(rows)] = np.nan
            variance[self.support.collapsed(rows) | np.isnan(eta)] = np.nan
        return eta, np.maximum(variance, 0)

    def matrix_rows(self, table: Any, first_names: list[Any]) -> Array:
        """New rows without a formula: by name if they have the fit's names, else in the first fit's order."""
        k = self.width
        names = self.names[:k]
        if isinstance(table, pd.DataFrame) and set(names) <= set(table.columns):
            return table[names].to_numpy(dtype=float)
        if isinstance(table, pd.Series) and set(names) <= set(table.index):
            return table[names].to_numpy(dtype=float)[None]
        rows = np.asarray(table, dtype=float)
        if rows.ndim < 2:
            rows = rows.reshape((-1, 1) if k == 1 else (1, -1))
        if rows.shape[1] != k:
            raise ValueError(f"new_data needs the fit's {k} columns, {_checks.listing(names)}; it has {rows.shape[1]}.")
        return rows[:, [first_names.index(name) for name in names]]


def linear_predictions(fits: list[Fit], new_data: Any, offset: str | ArrayLike | None) -> tuple[Array, Array, pd.Index]:
    """Each fit's predictions and their variances, (imputations, rows), and the labels of the rows."""
    model = predictable_model(fits)
    tables = tables_of(new_data, len(fits), as_frames=formula_design(model) is not None)
    warn_of_two_offsets(offset_parts(model), offset)
    if new_data is None:
        labels = [fit.model.data.row_labels for fit in fits]
    else:
        labels = [getattr(table, "index", None) for table in tables]
    orders = row_orders(labels, "the fits" if new_data is None else "new_data")
    etas = []
    variances = []
    for fit, table, order in zip(fits, tables, orders):
        equation = Equation.of(fit)
        if table is None:
            rows = _fitted_rows(fit.model)
        elif formula_design(fit.model) is None:
            rows = equation.matrix_rows(table, column_names(fits[0]))
        else:
            rows = _formula_rows(fit, table)
        eta, variance = equation.predict(rows)
        shift = _offset(fit.model, table, offset_in_order(offset, labels[0], order), len(rows))
        etas.append(in_first_order(eta + shift, order))
        variances.append(in_first_order(variance, order))
    if new_data is None:
        question_order([fit.model for fit in fits], orders)
    return collected(etas, variances, labels[0])


def predictable_model(fits: list[Fit]) -> FitModel:
    model: FitModel = model_of(fits[0]) if fits else None
    if is_a(model, "PHReg"):
        raise TypeError("pool gives no predictions of PHReg fits. Fit with PooledCox, which predicts survival.")
    if not (type(model).__name__ in _ONE_PREDICTOR or is_a(model, "RegressionModel", "IV2SLS")):
        raise TypeError(f"Pooled predictions need the results of least squares or of {', '.join(_ONE_PREDICTOR)}.")
    if any(map(has_lost_design, fits)):
        raise ValueError(
            "The fits were stored with another version of statsmodels, and their formula cannot be restored. Define "
            "the names that it uses as they were in the fit, or fit and pool again."
        )
    return model


def tables_of(new_data: Any, m: int, *, as_frames: bool) -> list[Any]:
    """The rows that each of m fits predicts."""
    new_data = as_pandas(new_data)
    several = isinstance(new_data, Iterable) and isinstance(next(iter(new_data), None), pd.DataFrame)
    tables = list(new_data) if several else [new_data] * m
    if len(tables) != m:
        raise ValueError(f"new_data must be one table or {m} imputations, like the fit; it has {len(tables)}.")
    return [_as_frame(table) for table in tables] if as_frames else tables


def collected(etas: list[Array], variances: list[Array], labels: object) -> tuple[Array, Array, pd.Index]:
    if len({len(eta) for eta in etas}) > 1:
        raise ValueError("The imputations have different numbers of rows. Give one table of rows as new_data.")
    _warn_of_withheld(np.array(etas), np.array(variances))
    if not isinstance(labels, pd.Index) or len(labels) != len(etas[0]):
        labels = pd.RangeIndex(len(etas[0]))
    return np.array(etas), np.array(variances), labels


def _as_frame(table: Any) -> pd.DataFrame | None:
    if table is None or isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame()
    return pd.DataFrame(table)


def _warn_of_withheld(etas: Array, variances: Array) -> None:
    no_value = np.isnan(etas).any(axis=0)
    no_variance = np.isnan(variances).any(axis=0) & ~no_value
    if no_value.any():
        warn(
            f"No prediction is given for {no_value.sum()} of the rows: they have gaps, or need a coefficient that "
            "some imputation cannot estimate.",
            DataWarning,
        )
    if no_variance.any():
        warn(
            f"No interval is given for {no_variance.sum()} of the predictions: they rest on one subject or cluster, "
            "where a robust covariance has no residual.",
            DataWarning,
        )


def _fitted_rows(model: FitModel) -> Array:
    if data_removed(model):
        raise ValueError("The fits' data were removed, so give the rows to predict as new_data.")
    return np.asarray(model.exog, dtype=float)


def coded_rows(design: FormulaDesign, table: pd.DataFrame) -> pd.DataFrame:
    import patsy

    for factor, levels in unseen_levels(design, table).items():
        raise ValueError(
            f"new_data has level {_checks.listing(levels)} of {factor}, which the fit has no coefficient for. "
            "Recode those rows, or leave them out."
        )
    try:
        rows = design_rows(design, table)
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot code new_data as the fit's rows were coded: {error}\nIf a piece of the formula depends on the "
            "other rows, as qcut does, use center() or standardize(), or write its constants into the formula."
        ) from None
    if len(rows) != len(table):
        raise ValueError("new_data has missing values in columns that the model uses. Impute them first.")
    return rows


def _formula_rows(fit: Fit, table: pd.DataFrame) -> Array:
    design = formula_design(fit.model)
    rows = coded_rows(design, table)
    if columns := _whole_column_pieces(fit.model, design, table, rows):
        terms = [term.name for term in design_terms(fit) if not columns.isdisjoint(term.columns)]
        raise ValueError(
            f"Cannot predict new rows: a row's value of {_checks.listing(terms)} depends on the other rows, so it "
            "would not be computed as in the fit. Use center() or standardize(), which remember the fitted data, "
            "or write the constants into the formula."
        )
    return rows.to_numpy(dtype=float)


def _with_categories_of(fitted: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """pandas cannot join equal categories if an earlier version stored one side's as objects."""
    table = table.copy()
    for name, dtype in fitted.select_dtypes("category").dtypes.items():
        if name in table and table[name].dtype == dtype:
            table[name] = pd.Categorical(table[name].astype(object), dtype=dtype)
    return table


def _whole_column_pieces(model: FitModel, design: FormulaDesign, table: pd.DataFrame, rows: pd.DataFrame) -> set[str]:
    """The columns of the design that change when the new rows and the fitted rows are evaluated together."""
    fitted = pd.DataFrame(model.data.frame)
    fitted = fitted.loc[:, ~fitted.columns.duplicated()]
    table = table.loc[:, ~table.columns.duplicated()]
    both = pd.concat([fitted, _with_categories_of(fitted, table)], join="inner")
    try:
        apart = pd.concat([design_rows(design, fitted), rows.set_axis(rows.index + len(fitted))])
        together = design_rows(design, both).reindex(apart.index)
        changed = ~np.isclose(apart, together, rtol=1e-9, atol=1e-12, equal_nan=True).all(axis=0)
    except Exception:  # A formula runs any code. Failing here, it depends on the rows too: qcut finds other levels.
        changed = np.ones(rows.shape[1], dtype=bool)
    if not data_removed(model) and rows.shape == model.exog.shape:
        # The fitted subjects themselves are computed as in the fit.
        changed &= ~np.isclose(rows, model.exog, rtol=1e-9, atol=1e-12).all(axis=0)
    return set(rows.columns[changed])


def _has(model: FitModel, name: str) -> bool:
    """Whether the fit had an offset or an exposure."""
    values = getattr(model, name, None)
    if values is None and data_removed(model) and hasattr(model, name):
        return getattr(model, f"_has_{name}", True)  # It may have been removed with the data.
    return values is not None and bool(np.any(values))


def offset_parts(model: FitModel) -> tuple[str, ...]:
    return tuple(name for name in ("offset", "exposure") if _has(model, name))


def warn_of_two_offsets(parts: tuple[str, ...], offset: str | ArrayLike | None) -> None:
    if offset is not None and len(parts) == 2:
        warn("The model has an offset and an exposure. offset= replaces both: add the log exposure to it.", DataWarning)


def fitted_frame(model: FitModel) -> pd.DataFrame:
    """The table of a formula's model, without the rows that the fit dropped if their labels tell."""
    frame = pd.DataFrame(getattr(model.data, "frame", None))
    frame = frame.loc[:, ~frame.columns.duplicated()]
    labels = model.data.row_labels
    if labels is not None and frame.index.is_unique and labels.isin(frame.index).all():
        return frame.loc[labels]
    return frame


def exposure_columns(model: FitModel) -> tuple[str, ...]:
    """The columns that equal the model's exposure."""
    log_exposure = getattr(model, "exposure", None)
    if log_exposure is None:
        return ()
    numbers = fitted_frame(model).select_dtypes("number").astype(float)
    if np.shape(log_exposure) != (len(numbers),):
        return ()
    return tuple(name for name in numbers if np.allclose(np.exp(log_exposure), numbers[name]))


def _offset(model: FitModel, table: Any, offset: str | ArrayLike | None, count: int) -> Array:
    """All that is added to the linear predictor: the offset and the log of the exposure."""
    parts = offset_parts(model)
    if table is None and offset is None:
        # statsmodels stores the exposure as its log.
        return sum((np.asarray(getattr(model, name), dtype=float) for name in parts), np.zeros(count))
    if not isinstance(offset, str):
        return given_offset(offset, table, count, parts, exposures=())
    if table is None:
        table = fitted_frame(model)
    return given_offset(offset, table, count, parts, exposure_columns(model))


def given_offset(
    offset: str | ArrayLike | None, table: Any, count: int, parts: tuple[str, ...], exposures: tuple[str, ...]
) -> Array:
    if offset is None:
        if parts:
            raise ValueError(
                "The model has an offset or an exposure, so give that of the new rows with offset=: the log of an "
                "exposure, the sum if there are both, or 0 for none."
            )
        return np.zeros(count)
    if isinstance(offset, str):
        if offset in exposures:
            raise ValueError(f"Column {offset!r} is the model's exposure. Give its log as offset=.")
        if not isinstance(table, pd.DataFrame) or offset not in table:
            raise ValueError(f"offset={offset!r} is not a column of the rows to predict.")
        offset = table[offset]
    values = np.asarray(offset, dtype=float)
    if values.shape not in [(), (1,), (count,)]:
        raise ValueError(f"offset must be a number or have one for each of {count} rows; its shape is {values.shape}.")
    return values
