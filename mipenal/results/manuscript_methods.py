"""A result as a manuscript states it. Selection results and pooled ones share these methods."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..report.equation_table import Equation
from ..report.summary import JournalTable
from ..report.term_rows import Labels, Per

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Reporting:
    def report_table(
        self,
        labels: Labels = None,
        per: Per = None,
        unadjusted: bool = False,
        *,
        exponentiate: bool | None = None,
        alpha: float = 0.05,
    ) -> JournalTable:
        """Return the estimates as a journal prints them, with the footnotes that say what may be claimed.

        Terms stand in the order of the formula, or for `pool` in that of statsmodels. A factor has a heading with its
        joint test, a reference row, and the subjects and events of each level. A spline has its joint test alone,
        and its knots in a footnote. Where subjects have several rows, each is counted once.

        Parameters
        ----------
        labels : dict, optional
            What to call columns, terms, or levels such as ``"sex[f]"``. They add to `ImputedData.labels`.
        per : dict or "sd", optional
            The unit of each numeric variable named, as a number or ``"sd"``. ``"sd"`` alone applies to all but 0/1
            columns.
        unadjusted : bool
            Add each term's estimates in a model of its own.
        exponentiate : bool, optional
            By default, odds, risk, rate and hazard ratios are given where the model has them.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        JournalTable
        """
        from ..manuscript.estimates import report_table

        return report_table(self, labels, per, unadjusted, exponentiate, alpha)

    def methods_text(self, labels: Labels = None) -> str:
        """Return a paragraph that states what this fit did, and below it its references, one to a line.

        What the fit cannot know, such as how another program imputed, is asked for in square brackets.

        Parameters
        ----------
        labels : dict, optional
            As in `report_table`.

        Returns
        -------
        str
        """
        from ..manuscript.methods_text import methods_text

        return methods_text(self, labels)

    def equation(self, times: ArrayLike | None = None, *, labels: Labels = None, digits: int | None = None) -> Equation:
        """Write out the whole model that ``predict`` uses, as a table for a paper and as a program.

        The table has all that a reader needs to compute a prediction by hand: the intercept or the baseline survival,
        what each coefficient multiplies, reference levels, splines, constants and the offset. A selector's has its own
        coefficients; ``refit().equation()`` has the unpenalised ones. It needs no subjects' data.

        Parameters
        ----------
        times : array_like, optional
            For a Cox model, the times of the baseline survival. By default, a few round ones.
        labels : dict, optional
            What to call columns and terms. They add to `ImputedData.labels`.
        digits : int, optional
            The significant digits of the printed coefficients. By default, enough to give the linear predictor to
            within 1e-6, or for the identity link to within 1e-6 of the outcome's standard deviation. The program
            always has all of them.

        Returns
        -------
        Equation

        Raises
        ------
        ValueError
            If a term cannot be written out, as one that calls a function of your own, or if the fit has no maximum.
        TypeError
            For the results of `pool`.

        See Also
        --------
        report_table : The estimates with their intervals.

        References
        ----------
        Collins, Reitsma, Altman and Moons (2015). Transparent reporting of a multivariable prediction model for
        individual prognosis or diagnosis (TRIPOD). Annals of Internal Medicine 162, 55-63.

        Examples
        --------
        >>> import mipenal as mp
        >>> pbc = mp.datasets.load_pbc(imputed=True)
        >>> res = mp.PooledGLM.from_formula("albumin ~ age + np.log(bili)", pbc).fit()
        >>> program = {}
        >>> exec(res.equation().code, program)
        >>> round(program["predict"]({"age": 50, "bili": 2.0}), 2)
        3.49
        """
        from ..manuscript.equation import equation

        return equation(self, times, labels, digits)

    def _forest(self, labels: Labels, per: Per, exponentiate: bool, alpha: float, ax: "Axes | None") -> "Figure":
        from ..manuscript.estimates import plot_forest

        return plot_forest(self, labels, per, exponentiate, alpha, ax)
