"""The results of selectors that give each term a probability."""

from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..report import plots
from ..report.summary import Cell, Number, Table
from ..results.selection import Plots, SelectionResults
from ..results.selection_core import Selection


class ProbabilityResults(SelectionResults):
    """A selection with a probability for each term. It has everything of `SelectionResults`, and the following."""

    _share_label = "inclusion probability"

    def __init__(self, selection: Selection, probability: Array) -> None:
        super().__init__(selection)
        self._probability = probability

    @property
    def selection_probability(self) -> pd.Series:
        """By term; 1 for a kept one."""
        return self._core.by_term(self._probability)

    def _plots(self) -> Plots:
        candidates = self._core.design.candidates
        names = self._core.design.term_names[candidates]
        shares = self._probability[candidates]
        threshold = getattr(self, "threshold", None)
        draw = partial(plots.probabilities, names, shares, self._core.inside[candidates], threshold, self._share_label)
        return {"probability": draw}

    def _tables(self) -> list[Table]:
        terms = np.arange(len(self._probability))[self._core.design.candidates]
        order = terms[np.argsort(-self._probability[terms], kind="stable")]
        inside = self._core.inside[order]
        shown = inside | (np.cumsum(~inside) <= 10)
        rows: list[list[Cell]] = [
            [self._core.design.term_names[t], Number.fixed(self._probability[t], 3), "yes" if selected else "no"]
            for t, selected in zip(order[shown], inside[shown])
        ]
        caption = "" if shown.all() else f"The {np.sum(~shown):,} terms with the lowest values are not shown."
        return [Table(["term", self._share_label, "selected"], rows, caption)] if rows else []
