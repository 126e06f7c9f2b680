"""Pooled predictions with their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks
from ..fitting.protocol import Scale
from ..pooling import rubin
from ..storage import Saveable


@dataclass(frozen=True, repr=False)
class Prediction(Saveable):
    """Pooled predictions of the mean outcome, from `PooledResults.get_prediction`."""

    _link: rubin.Pooled
    _scale: Scale
    _index: pd.Index
    _note: str | None = None  # what a reader of the table must know

    @property
    def predicted_mean(self) -> pd.Series:
        """The predictions, on the scale of the outcome."""
        return pd.Series(self._scale.inverse(self._link.estimate), index=self._index)

    @property
    def se_mean(self) -> pd.Series:
        """Their standard errors, by the delta method."""
        eta = self._link.estimate
        step = 1e-5 * (1 + np.abs(eta))
        slope = (self._scale.inverse(eta + step) - self._scale.inverse(eta - step)) / (2 * step)
        return pd.Series(self._link.se * np.abs(slope), index=self._index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the mean, formed on the link scale and then transformed."""
        ends = np.column_stack(self._link.interval(_checks.number("alpha", alpha, 0, 1, "()")))
        return pd.DataFrame(np.sort(self._scale.inverse(ends), axis=1), index=self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        frame = pd.DataFrame(values, index=self._index, columns=["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])
        if self._note is not None:
            frame.attrs["note"] = self._note
        return frame

    def __repr__(self) -> str:
        return repr(self.summary_frame()) + ("" if self._note is None else f"\n{self._note}")
