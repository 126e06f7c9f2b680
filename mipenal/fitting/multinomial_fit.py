"""What a multinomial model predicts."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, PerRow, Tables
from ..design.model_rows import ModelRows
from ..design.new_data import NewData
from ..families.multinomial import log_probabilities
from ..formula.written.sheet import Symbols
from .endings import Ending
from .level_fit import LevelFit
from .protocol import Quantity


class MultinomialFit(LevelFit):
    """Its predictors are the log odds of each later level against the first."""

    title: ClassVar[str] = "Pooled multinomial regression"

    def predictors(self, d: int, rows: ModelRows) -> Array:
        return self.design.family.predictor(rows.x, self.coef[d], rows.offset)

    def probabilities(self, predictors: Array) -> Array:
        return np.exp(log_probabilities(predictors))

    def slopes(self, predictors: Array, level: int) -> Array:
        """d p_level / d eta_e = p_level ([level = e + 1] - p_(e + 1))."""
        p = self.probabilities(predictors)
        slopes = -p
        slopes[:, level] = np.delete(p, level, axis=1).sum(axis=1)  # 1 - p would lose its digits
        return p[:, level, None] * slopes[:, 1:]

    def chain(self, slopes: Array, rows: ModelRows) -> Array:
        return (rows.x[:, :, None] * slopes[:, None]).reshape(len(slopes), self.coef.shape[1])

    def rows_for(
        self, quantity: Quantity, new_data: Tables, offset: PerRow = None, *rest: Any, **named: Any
    ) -> NewData:
        if offset is not None:
            raise ValueError("A multinomial model takes no offset. Leave out offset=.")
        return super().rows_for(quantity, new_data, offset, *rest, **named)

    def ending(self, symbols: Symbols, times: ArrayLike | None = None) -> Ending:
        self.prediction(times)  # refuses times
        lines = [
            f"lp = {{{str(self.levels[0])!r}: 0.0, **lp}}",
            "largest = max(lp.values())",
            "odds = {level: float(exp(value - largest)) for level, value in lp.items()}",
            "return {level: value / sum(odds.values()) for level, value in odds.items()}",
        ]
        sentences = [
            "Each column of coefficients gives the LP of one level of the outcome. That of the reference level is 0.",
            "The predicted probability of a level is its exp(LP), divided by the sum of exp(LP) over all levels.",
        ]
        return Ending(lines=lines, sentences=sentences)
