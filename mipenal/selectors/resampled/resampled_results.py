"""The results of a vote among lassos."""

from dataclasses import replace

from ..._typing import Array
from ...results.selection_core import Selection
from ..probability import ProbabilityResults


class ResampledResults(ProbabilityResults):
    """A vote among lassos. It has everything of `SelectionResults`, and `selection_probability`.

    Attributes
    ----------
    threshold : float
        The share of the lassos that a term needed.
    """

    _share_label = "share of votes"

    def __init__(self, selection: Selection, share: Array, threshold: float) -> None:
        super().__init__(replace(selection, estimate_label="averaged"), share)
        self.threshold = threshold
