"""Pooled predictions with their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..fitting.protocol import Scale
from ..pooling import rubin
from ..storage import Saveable


@dataclass(frozen=True, repr=False)
class Prediction(Saveable):
    """Pooled predictions of the mean outcome, from `PooledResults.get_prediction`.

    For an ordinal or multinomial outcome, `predicted_mean` and `se_mean` have a column for each level, and the tables
    have a row for each subject and level.
    """

    _link: rubin.Pooled
    _scale: Scale
    _index: pd.Index
    _note: str | None = None  # what a reader of the table must know
    _levels: pd.Index | None = None  # if each row has a prediction for each of these, which vary fastest

    def _by_row(self, values: Array) -> pd.Series | pd.DataFrame:
        if self._levels is None:
            return pd.Series(values, index=self._index)
        return pd.DataFrame(values.reshape(-1, len(self._levels)), index=self._index, columns=self._levels)

    @property
    def _lines(self) -> pd.Index:
        """The labels of a table with a line for each prediction."""
        if self._levels is None:
            return self._index
        return pd.MultiIndex.from_product([self._index.to_flat_index(), self._levels])

    @property
    def predicted_mean(self) -> pd.Series | pd.DataFrame:
        """The predictions, on the scale of the outcome."""
        return self._by_row(self._scale.inverse(self._link.estimate))

    @property
    def se_mean(self) -> pd.Series | pd.DataFrame:
        """Their standard errors, by the delta method."""
        eta = self._link.estimate
        step = 1e-5 * (1 + np.abs(eta))
        slope = (self._scale.inverse(eta + step) - self._scale.inverse(eta - step)) / (2 * step)
        return self._by_row(self._link.se * np.abs(slope))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the mean, formed on the link scale and then transformed."""
        ends = np.column_stack(self._link.interval(_checks.number("alpha", alpha, 0, 1, "()")))
        return pd.DataFrame(np.sort(self._scale.inverse(ends), axis=1), index=self._lines)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        values = np.column_stack([np.ravel(self.predicted_mean), np.ravel(self.se_mean), self.conf_int(alpha)])
        frame = pd.DataFrame(values, index=self._lines, columns=["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])
        if self._note is not None:
            frame.attrs["note"] = self._note
        return frame

    def __repr__(self) -> str:
        return repr(self.summary_frame()) + ("" if self._note is None else f"\n{self._note}")
