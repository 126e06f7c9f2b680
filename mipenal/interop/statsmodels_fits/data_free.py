"""What predicts new rows once the statsmodels fits, and the subjects' data in them, are gone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._typing import Array
from ...exceptions import ignoring, require_data
from ...formula.namespace import Namespace, holds_rows
from . import linear_predictors
from .linear_predictors import Equation
from .matched_rows import in_first_order, offset_in_order, row_orders
from .opaque_pickles import KeptFits, Pickled, dumps
from .single_fit import Fit, FitModel, is_a, model_array
from .term_coding import FormulaDesign, design_rows, formula_design

_SINGLE_ROWS = 4  # that are coded alone, to see whether a formula reads other rows


@dataclass(frozen=True, eq=False)
class BareFits:
    """Each fit's equation and its formula's design, if any. ``refusal`` says why fits cannot predict without data."""

    equations: tuple[Equation, ...] = ()
    designs: tuple[Pickled, ...] = ()
    offset_parts: tuple[str, ...] = ()
    exposure_columns: tuple[str, ...] = ()
    refusal: str | None = None

    @classmethod
    def of(cls, kept: KeptFits) -> "BareFits":
        try:
            return cls._of_predictable(kept.get(), kept.namespaces())
        except Exception as error:  # a formula runs any code, and the data must go whatever it does
            return cls(refusal=str(error))

    @classmethod
    def _of_predictable(cls, fits: list[Fit], namespaces: list[Namespace]) -> "BareFits":
        model = linear_predictors.predictable_model(fits)
        designs = []
        if formula_design(model) is not None:
            designs = [_bare_design(fit.model, names) for fit, names in zip(fits, namespaces)]
        return cls(
            equations=tuple(map(Equation.of, fits)),
            designs=tuple(designs),
            offset_parts=linear_predictors.offset_parts(model),
            exposure_columns=linear_predictors.exposure_columns(model),
        )

    def linear_predictions(self, new_data: Any, offset: str | ArrayLike | None) -> tuple[Array, Array, pd.Index]:
        if self.refusal is not None:
            raise ValueError(f"These results cannot predict. {self.refusal}")
        tables = linear_predictors.tables_of(require_data(new_data), len(self.equations), as_frames=bool(self.designs))
        linear_predictors.warn_of_two_offsets(self.offset_parts, offset)
        labels = [getattr(table, "index", None) for table in tables]
        etas = []
        variances = []
        for d, (table, order) in enumerate(zip(tables, row_orders(labels, "new_data"))):
            rows = self._rows(d, table)
            eta, variance = self.equations[d].predict(rows)
            given = offset_in_order(offset, labels[0], order)
            shift = linear_predictors.given_offset(given, table, len(rows), self.offset_parts, self.exposure_columns)
            etas.append(in_first_order(eta + shift, order))
            variances.append(in_first_order(variance, order))
        return linear_predictors.collected(etas, variances, labels[0])

    def _rows(self, d: int, table: Any) -> Array:
        if self.designs:
            return linear_predictors.coded_rows(self.designs[d].with_names(), table).to_numpy(dtype=float)
        return self.equations[d].matrix_rows(table, self.equations[0].names)


def _bare_design(model: FitModel, names: Namespace) -> Pickled:
    """The design as it will be stored, once that is seen to hold no data and to code the fit's rows as the fit did."""
    exog = require_data(model_array(model, "exog"))
    pickled = Pickled(dumps(formula_design(model)), names)
    design = pickled.with_names()
    if holds_rows([_transforms(design), dict(names)], len(exog)):
        raise ValueError(
            "The formula uses values of the subjects from outside the table. Make them a column of the data."
        )
    if not _is_rowwise(design, linear_predictors.fitted_frame(model), exog):
        raise ValueError(
            "A row's value in the formula depends on the other rows, on a column's categories, or on something that "
            "has changed since the fit. Use center() or standardize(), or write the constants into the formula."
        )
    return pickled


def _transforms(design: FormulaDesign) -> list[object]:
    """What the stateful transforms remember."""
    if is_a(design, "ModelSpec"):
        return [design.transform_state]
    states = [factor.state.get("transforms", {}) for factor in design.factor_infos.values()]
    return [vars(transform) for state in states for transform in state.values()]


def _is_rowwise(design: FormulaDesign, frame: pd.DataFrame, exog: Array) -> bool:
    """Whether the fit's rows, and parts of them by themselves, get the values that they had in the fit."""
    # New rows may have plain labels where the fit had categories.
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category").columns, object))
    try:
        with ignoring():
            frame = frame.iloc[design_rows(design, frame).index]
            if len(frame) != len(exog):
                return False
            return all(_agree(design_rows(design, frame.iloc[rows]), exog[rows]) for rows in _parts(exog))
    except Exception:  # A formula that fails on a part depends on the rows too: qcut finds other levels.
        return False


def _agree(rows: pd.DataFrame, expected: Array) -> bool:
    return rows.shape == expected.shape and np.allclose(rows, expected, rtol=1e-9, atol=1e-12)


def _parts(exog: Array) -> Iterator[Array]:
    """Rows that move a mean, an extreme, a quantile or a neighbour."""
    rows = np.arange(len(exog))
    yield rows[::-1]
    yield rows[::2]
    yield rows[1::2]
    yield np.unique(exog.argmin(axis=0))
    yield np.unique(exog.argmax(axis=0))
    yield from np.linspace(0, rows[-1], _SINGLE_ROWS).astype(np.intp)[:, None]
