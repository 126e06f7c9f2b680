"""The results of `performance` and `validate`."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from .. import _checks
from ..report.summary import Cell, JournalTable, Number, Summary, Table
from ..storage import HoldsData
from .drawing import draw
from .findings import Findings
from .measure_cells import interval_cell, journal_cell, measure_table, value_cell
from .paired import pair
from .paired_results import PerformanceComparison
from .scheme import Scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

P = TypeVar("P", bound="Performance")
MAX_TERMS = 20


def _read_names(names: Sequence[str]) -> tuple[str, str]:
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError("names must be a list of two texts, such as ['With the marker', 'Without'].")
    if len(names) != 2 or names[0] == names[1]:
        raise ValueError(f"names must be two different texts, not {list(names)}.")
    return names[0], names[1]


class Performance(HoldsData):
    """Discrimination and calibration, from ``performance``.

    It holds each subject's outcome and prediction, until `remove_data` is called.
    """

    def __init__(self, core: Findings) -> None:
        self._core = core

    @property
    def title(self) -> str:
        """The heading of the summary."""
        if self._core.scheme is not None:
            return "Internal validation"
        return "Performance on other subjects" if self._core.scoring.is_new else "Apparent performance"

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each measure, with the ends of its 95% interval in ``lower`` and ``upper``."""
        return self._core.table.copy()

    @property
    def predictions(self) -> pd.DataFrame:
        """Each scored subject's ``outcome`` and ``prediction``, under the labels of the table's rows.

        Those of a validation were made without the subject. They are indexed by subject and ``repeat``, which numbers
        the runs of the cross-validation, each with its ``fold``, or the bootstrap samples that left the subject out.

        For survival, ``outcome`` tells whether the follow-up ended in the event, at ``time``. ``prediction`` is the
        risk by the horizon or, without one, the log hazard ratio, whose zero differs between folds. If rows count
        unequally, there is a ``weight`` whose mean is one.

        An ordinal or multinomial outcome has a column of probabilities for each level, such as ``"[mild] prediction"``.
        """
        return self._core.require_held_out().frame()

    def _tables(self) -> list[Table]:
        table = self._core.table
        cells: dict[str, list[Cell]] = {
            name: [*map(value_cell, values), interval_cell(lower, upper)]
            for name, (*values, lower, upper) in table.iterrows()
        }
        header = [*(name.title() for name in table.columns[:-2]), "95% CI"]
        return [measure_table(header, cells, self._core.scoring)]

    def summary(self) -> Summary:
        """Return a printable report."""
        return Summary(self.title, self._core.heading, self._tables(), self._core.notes)

    def report_table(self) -> JournalTable:
        """Return the measures with their 95% intervals, as a journal prints them."""
        table = self._core.table
        cells: dict[str, list[Cell]] = {
            name: [*map(value_cell, apparent), journal_cell(value, lower, upper)]
            for name, (*apparent, value, lower, upper) in table.iterrows()
        }
        *header, last = (name.title() for name in table.columns[:-2])
        shown = measure_table([*header, f"{last} (95% CI)"], cells, self._core.scoring)
        return JournalTable(self.title, self._core.heading, [shown], self._core.notes, self.summary_frame())

    def compare(self, other: "Performance", *, names: Sequence[str] = ("Model 1", "Model 2")) -> PerformanceComparison:
        """Find by how much each measure differs from another model's, on the same subjects.

        The two estimates err together, so the interval of their difference is far narrower than their own intervals
        suggest. For the AUC on new subjects it is DeLong's.

        Parameters
        ----------
        other : Performance or Validation
            From the same call on another model, with the same subjects, outcome, weights, clusters, horizon and
            thresholds. Validations also need the same folds, which one seed in ``rng=`` gives them.
        names : pair of str
            What the tables, plots and text call this model and the other.

        Returns
        -------
        PerformanceComparison
            Its differences are this model's measures less the other's.

        See Also
        --------
        mipenal.compare : The coefficients of several models, side by side.

        References
        ----------
        DeLong ER, DeLong DM, Clarke-Pearson DL (1988). Comparing the areas under two or more correlated receiver
        operating characteristic curves: a nonparametric approach. *Biometrics* 44, 837-845.

        Examples
        --------
        >>> import mipenal as mp
        >>> smokers = mp.datasets.load_nhefs()
        >>> large, small = (
        ...     mp.PooledGLM.from_formula(formula, smokers, family="binomial").fit().validate(repeats=1, rng=0)
        ...     for formula in ("death ~ age + sex", "death ~ sex")
        ... )
        >>> bool(large.compare(small).summary_frame().lower["auc"] > 0)
        True
        """
        if not isinstance(other, Performance):
            raise TypeError(f"other must be the result of validate() or performance(), not {_checks.type_name(other)}.")
        return PerformanceComparison(pair(self._core, other._core, _read_names(names)))

    def plot(self, kind: str = "calibration", *, ax: "Axes | None" = None, level: Hashable = None) -> "Figure":
        """Draw a curve. Those of a validation come from predictions of subjects that the model had not seen.

        Parameters
        ----------
        kind : {"calibration", "roc", "decision", "selection"}
            The smoothed outcome against the predictions, with its 95% band and their spread; the ROC curve; or the net
            benefit of acting above each threshold of risk. Those two need an outcome that has levels, or survival. For
            the validation of a selector, "selection" shows the share of the resamples that selected each term.
        ax : matplotlib Axes, optional
        level : optional
            Draw only this level of a multinomial outcome or, for an ordinal one, the risk of this level or a higher
            one. By default each has a panel.

        Returns
        -------
        Figure
        """
        return draw(kind, [self._core], (), ax, level)

    def without_data(self: P, fill: bool = False) -> P:
        """A copy on which `remove_data` was called.

        :meta private:
        """
        if _checks.flag("fill", fill):
            raise ValueError("fill=True is for the results of a model, which predict new rows. Leave it out here.")
        return super().without_data()

    def remove_data(self, *, fill: bool = False) -> "Performance":
        """Drop the subjects' outcomes and predictions, so that this result is small and can be shared.

        Its tables, text and plots stay. `predictions` and `compare` then raise an error.

        Parameters
        ----------
        fill : bool
            It must be False, since this result predicts no new rows.

        Returns
        -------
        The result itself.
        """
        return super().remove_data(fill=fill)

    def __repr__(self) -> str:
        return str(self.summary())


class Validation(Performance):
    """The performance to expect on new subjects, from ``validate``. It has everything of `Performance`."""

    @property
    def _scheme(self) -> Scheme:
        assert self._core.scheme is not None
        return self._core.scheme

    @property
    def selection_frequency(self) -> pd.Series:
        """By term, the share of the resamples that selected it."""
        return self._core.selection_frequency

    @property
    def resamples(self) -> int:
        """The number of times that the analysis was repeated."""
        return self._scheme.resamples

    @property
    def failures(self) -> list[str]:
        """The cause of each resample that failed."""
        return list(self._scheme.failures)

    @property
    def failed(self) -> int:
        """The number of resamples that failed."""
        return len(self._scheme.failures)

    def methods_text(self) -> str:
        """Return a paragraph that states how the model was validated."""
        return self._core.methods_paragraph

    def _tables(self) -> list[Table]:
        shares = self.selection_frequency.sort_values(ascending=False, kind="stable")
        shares = shares[shares > 0]
        if not self._scheme.selects or shares.empty:
            return super()._tables()
        labels = self._core.term_labels
        rows: list[list[Cell]] = [[labels.get(name, name), Number.fixed(share, 2)] for name, share in shares.items()]
        caption = f"The {MAX_TERMS} most frequent of {len(rows):,} terms." if len(rows) > MAX_TERMS else ""
        return [*super()._tables(), Table(["Term", "Share of resamples that selected it"], rows[:MAX_TERMS], caption)]
