"""A fit's own rows, had one column taken other values."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..data.columns import is_numeric, plain
from ..design.design import Design
from ..design.model_rows import ModelRows, model_columns
from ..formula.variables import common_levels


def independent_variables(design: Design, terms: Array) -> list[Hashable]:
    """The columns of a model that can change by themselves, because its other columns do not determine them."""
    history = design.data._core.history
    variables = design.columns_of(terms)
    free = [name for name in variables if history[name].rule is None or not set(history[name].sources) <= {*variables}]
    return [name for name in free if name in design.spec.roles.strata or not _is_absorbed(design, name)]


def _is_absorbed(design: Design, name: Hashable) -> bool:
    return any(name in part.sources for part in design.coding.absorbed)


def _sources(design: Design, variables: list[Hashable]) -> list[Hashable]:
    """The further columns from which rules compute some of the ``variables``."""
    core = design.data._core
    ancestors = core.history.ancestors(name for name in variables if core.history[name].rule is not None)
    return [name for name in core.columns if name in ancestors and name not in variables]


class Counterfactual:
    """Sets the column ``name`` of a model with some ``terms``. Columns that are made from it follow.

    Attributes
    ----------
    followers : list
        Those among the model's variables, strata and offset.
    moved_terms : array
        The terms that read the column or a follower. Only they are coded again.
    """

    def __init__(self, design: Design, terms: Array, name: Hashable) -> None:
        variables = design.columns_of(terms)
        self.history = design.data._core.history
        choices = [*variables, *_sources(design, variables)]
        if name not in choices:
            raise ValueError(f"{name!r} is not a variable of the model.{_checks.suggestion(name, choices)}")
        roles = design.spec.roles
        self.design = design
        self.name = name
        inputs = {*variables, *roles.strata, *roles.offset}
        self.followers = [column for column in self.history.descendants([name]) if column in inputs]

        changed = {name, *self.followers}
        self.moved_terms = np.array([t for t in terms if not changed.isdisjoint(design.columns_of([t]))], np.intp)
        self.moves_offset = not changed.isdisjoint(roles.offset)
        self.moves_strata = not changed.isdisjoint(roles.strata)
        if not self.moves_strata and any(_is_absorbed(design, column) for column in changed):
            raise ValueError(
                f"The baseline hazards of the strata absorb the effect of {name!r}, so the model cannot say what "
                "another value would do. Fit it without those strata."
            )
        self.moved_columns = np.flatnonzero(np.isin(design.columns(terms), design.columns(self.moved_terms)))

        read = {*design.columns_of(self.moved_terms), *roles.strata, *roles.offset, *changed}
        read |= self.history.ancestors(self.followers)
        frames = design.data._core.frames
        self.frames = frames.select([column for column in frames.columns if column in read])
        self.values = [plain(self.frames.column(name, d)) for d in range(design.m)]

    # The column itself

    @property
    def is_factor(self) -> bool:
        roles = self.design.spec.roles
        return self.name in (*roles.factors, *roles.strata) or not is_numeric(self.values[0])

    @property
    def counted_values(self) -> list[pd.Series]:
        """By imputation, without the rows of no weight, which may hold any code."""
        return [column[counted] for column, counted in zip(self.values, self.design.sample.counted)]

    def levels(self) -> list[Any]:
        """Its distinct values, with the model's reference level first if it has one."""
        levels = common_levels(self.values if self.is_factor else self.counted_values)
        for term in self.design.coding.terms:
            if self.is_factor and len(term.variables) == 1 and term.variables[0].columns == (self.name,):
                unnamed = [level for level in levels if not any(c.endswith(f"[T.{level}]") for c in term.column_names)]
                if len(unnamed) == 1:
                    return [*unnamed, *(level for level in levels if level != unnamed[0])]
        return levels

    @property
    def label(self) -> str:
        return str(self.design.labels.get(self.name, self.name))

    def level_label(self, level: object) -> str:
        text = f"{level:g}" if isinstance(level, float) else str(level)
        return str(self.design.labels.get(f"{self.name}[{text}]", text))

    # The model's rows with other values in it

    @property
    def _where(self) -> str:
        return f"the data with other values of {self.name!r}"

    def _with_values(self, frame: pd.DataFrame, values: Any) -> pd.DataFrame:
        dtype = frame[self.name].dtype
        frame = frame.copy(deep=False)
        frame[self.name] = pd.Series(values, frame.index, dtype if isinstance(dtype, pd.CategoricalDtype) else None)
        if self.followers:
            frame = self.history.follow(frame, [self.name], self.followers)
        return frame

    def require_rowwise(self, values: Any) -> None:
        """Refuse a term that would mean something else with these values, as ``x - x.mean()`` would."""
        self.design.require_rowwise(self.moved_terms, [self._with_values(self.frames[0], values)])

    def _coded(self, frame: pd.DataFrame) -> Array:
        columns = model_columns(self.design.coding, frame, self._where, self.moved_terms)
        if not self.moves_offset:
            return columns
        return np.column_stack([columns, self.design.spec.offsets({self._where: frame})[0]])

    def moved(self, frame: pd.DataFrame, values: Any) -> Array:
        """What moves when one of the ``frames`` takes these values: uncentred columns, and then perhaps the offset."""
        return self._coded(self._with_values(frame, values))

    def shifted(self, rows: ModelRows, change: Array) -> ModelRows:
        """Rows with a ``change`` of what is `moved`."""
        x = rows.x.copy(order="F")
        x[:, self.moved_columns] += change[:, : len(self.moved_columns)]
        return ModelRows(x, rows.offset + change[:, -1] if self.moves_offset else rows.offset, rows.strata)

    def rows_at(self, frame: pd.DataFrame, fitted: ModelRows, value: Any) -> ModelRows:
        """The ``fitted`` rows of one of the ``frames``, had every one of them this value."""
        design = self.design
        frame = self._with_values(frame, value)
        moved = self._coded(frame)
        x = fitted.x.copy(order="F")
        centre = design.centre[design.columns(self.moved_terms)]
        x[:, self.moved_columns] = moved[:, : len(centre)] - centre
        strata = fitted.strata
        if self.moves_strata and design.spec.strata is not None:
            strata = design.spec.strata.numbers({self._where: frame})[0]
        return ModelRows(x, moved[:, -1] if self.moves_offset else fitted.offset, strata)
