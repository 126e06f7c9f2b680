"""Effects on the scale of the outcome, which pooled results offer."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

from .pooled_core import PooledEstimates

if TYPE_CHECKING:
    from ..effects.margin_results import Margins


class Marginal:
    _core: PooledEstimates

    def get_margeff(self, variables: Iterable[Hashable] | None = None, *, horizon: float | None = None) -> "Margins":
        """Average the effect of each raw variable on the predicted outcome, through any splines and interactions.

        Parameters
        ----------
        variables : list of str, optional
            Columns of the data; by default all that the model uses. A number gets its mean slope, and a factor each
            level's mean difference from the reference.
        horizon : float, optional
            For a Cox model, the time by which the risk is taken.

        Returns
        -------
        Margins
            For an ordinal or multinomial outcome, those of each level's probability.
        """
        from ..effects.margins import marginal_effects

        return marginal_effects(self._core, variables, horizon)

    def marginal_means(
        self,
        variable: Hashable,
        values: Iterable[Any] | None = None,
        contrast: str | None = None,
        *,
        horizon: float | None = None,
    ) -> "Margins":
        """Average the predicted outcome as if every subject had the same value of a variable.

        Parameters
        ----------
        variable : str
            A column of the data.
        values : list, optional
            By default its levels with the reference first or, for a number with over ten values, its quartiles.
        contrast : {"difference", "ratio"}, optional
            Compare each later value with the first.
        horizon : float, optional
            For a Cox model, the time by which the risk is taken.

        Returns
        -------
        Margins
            For an ordinal or multinomial outcome, those of each level's probability.
        """
        from ..effects.margins import marginal_means

        return marginal_means(self._core, variable, values, contrast, horizon)
