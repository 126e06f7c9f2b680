"""Likelihoods with parameters that no penalty touches, such as thresholds or a dispersion.

The path driver never sees those. It minimises the *profile* loss, min over a of loss(coef, a), whose gradient is that
of the loss with a held at its minimum. So each fold and each copy has its own, held-out rows are scored with those of
the training rows, and they are at their maximum likelihood in every fit, whatever made its coefficients.
"""

import numpy as np

from .._kernels.rows import accumulate_entries, predict_entries
from .._parallel import spans, stop_if_abandoned, thread_map
from .._typing import Array
from .cells import CellTable
from .family import Family, Pass
from .rows import Entries, Rows

FITS_PER_THREAD = 4  # fewer would spend their time reading the table
PRODUCTS_PER_THREAD = 5e6
ENTRIES_AT_ONCE = 2e6  # of the linear predictors that one thread holds


class Profiled(Family):
    """A loss that is a sum over rows once its ancillaries are known. A subclass writes `profile`."""

    def profile(self, entries: Entries, eta: Array, left_out: int, ancillaries: Array) -> Array:
        """Fit the ancillaries to the entries outside fold ``left_out``, at their linear predictors ``eta``.

        Entry i belongs to copy i % copies. ``ancillaries`` is (copies, parameters): a start or NaN, which is
        overwritten by the maximum. ``eta`` is overwritten by each entry's weight times the slope of its loss, or zero
        if it is left out. Returns (3, copies) weighted sums: the training loss, the held-out loss and the curvature.
        """
        raise NotImplementedError

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        return self.gradients_near(data, coef, left_out, table_out, None)

    def gradients_near(
        self, data: Rows, coef: Array, left_out: Array, table_out: CellTable, near: Array | None
    ) -> Pass:
        entries = data.entries
        fits = len(coef)
        ancillaries = self._unknown(fits, data) if near is None else np.array(near, order="C")
        sums = np.empty((3, fits, data.copies))

        def run(span: slice) -> Array:
            stop_if_abandoned()
            slopes = predict_entries(data.table, entries, coef[span])
            for k, eta in zip(range(fits)[span], slopes):
                sums[:, k] = self.profile(entries, eta, int(left_out[k]), ancillaries[k])
            return accumulate_entries(table_out, entries, slopes, data.copies)

        products = fits * (table_out.shared.size * data.copies + table_out.values.size + 50 * len(entries.y))
        for_speed = min(products / PRODUCTS_PER_THREAD, fits / FITS_PER_THREAD)
        for_memory = fits * len(entries.y) / ENTRIES_AT_ONCE
        gradient = np.concatenate(thread_map(run, spans(fits, max(for_speed, for_memory))))
        return Pass(gradient, sums[0], sums[1], sums[2], ancillaries)

    def ancillaries_at(self, data: Rows, coef: Array, left_out: int = -1) -> Array:
        ancillaries = self._unknown(1, data)[0]
        eta = predict_entries(data.table, data.entries, np.array(coef[None], float, order="C"))[0]
        self.profile(data.entries, eta, left_out, ancillaries)
        return ancillaries

    def _unknown(self, fits: int, data: Rows) -> Array:
        return np.full((fits, data.copies, len(self.ancillaries)), np.nan)
