"""`impute`, and the imputer that it leaves behind."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import threads
from .._typing import Seed
from ..data.align import check_frame
from ..data.history import History
from ..data.imputations import Imputations
from ..data.imputed import ImputedData, wrap
from ..data.polars_frames import as_pandas
from ..data.uncleaned import Findings
from ..design.statement import Statement
from ..exceptions import DataWarning, warn
from ..formula.expression import Given
from ..sample.subjects import Basis, guess_basis, question_guess
from ..storage import Saveable
from .chained_equations import ChainedEquations
from .convergence import r_hat
from .encoded_table import Table
from .recipe import Recipe
from .rules.rule_set import Bound, Rules, read_rules
from .survival_predictors import follow_up


class Imputer(Saveable):
    """The chained equations behind some imputations. `impute` makes it, as ``ImputedData.imputer``."""

    def __init__(self, equations: ChainedEquations) -> None:
        self._core = equations

    @property
    def m(self) -> int:
        """The number of chains."""
        return self._core.m

    @property
    def maxiter(self) -> int:
        """The number of sweeps of each chain."""
        return self._core.maxiter

    @property
    def methods(self) -> dict[Hashable, str]:
        """The method of each column that was drawn."""
        return dict(self._core.methods)

    @property
    def predictors(self) -> dict[Hashable, list[Hashable]]:
        """The predictors of each column that was drawn, after any screening."""
        return {name: list(used) for name, used in self._core.predictors.items()}

    @property
    def rules(self) -> list[tuple[Hashable, str]]:
        """Each rule that `impute` was given and each trait that it found, in words, after its column."""
        return list(self._core.rule_texts)

    @property
    def notes(self) -> list[str]:
        """What may make these imputations wrong. `impute` gave each note as a warning too."""
        return [concern.message for concern in self._core.concerns]

    def __getitem__(self, chains: slice) -> "Imputer":
        """The imputer of a slice of the imputations."""
        if not isinstance(chains, slice):
            raise TypeError("An imputer takes only a slice of its chains. The imputations are in the ImputedData.")
        return Imputer(self._core.changed(chains=self._core.chains[chains]))

    def _trace(self, statistic: int) -> pd.DataFrame:
        core = self._core
        drawn = [v for v, name in enumerate(core.names) if name in core.methods]
        values = np.concatenate([chain.trace[statistic][:, drawn] for chain in core.chains])
        index = pd.MultiIndex.from_product([range(1, self.m + 1), range(1, self.maxiter + 1)], names=["chain", "sweep"])
        return pd.DataFrame(values, index=index, columns=list(core.methods))

    @property
    def chain_means(self) -> pd.DataFrame:
        """The mean of each column's filled values, by chain and sweep, before any shift. Levels count as 0, 1, ..."""
        return self._trace(0)

    @property
    def chain_variances(self) -> pd.DataFrame:
        """The variance of each column's filled values, by chain and sweep."""
        return self._trace(1)

    @property
    def r_hat(self) -> pd.Series:
        """Gelman and Rubin's convergence ratio for `chain_means`, over the later half of the sweeps."""
        means = self.chain_means
        return pd.Series(r_hat(means.to_numpy().reshape(self.m, self.maxiter, means.shape[1])), index=means.columns)

    def transform(self, new_frame: pd.DataFrame, *, rng: Seed = None) -> ImputedData:
        """Fill the gaps of new rows, once for each chain. The models learn nothing from these rows.

        Parameters
        ----------
        new_frame : DataFrame
            It may lack columns, such as the outcome, and may have gaps in a column that was complete. Columns that
            took no part in the imputation are passed through. The ``outcome`` of `impute` helps to fill no other
            column.
        rng : int or Generator, optional

        Returns
        -------
        ImputedData
        """
        new_frame = as_pandas(new_frame)
        check_frame(new_frame, "new_frame")
        observed, frames = self._core.transform(new_frame.copy(), rng)
        rules = self._core.rules
        groups, subject = (name if name in new_frame else None for name in (rules.groups, rules.subject))
        known = self._core.as_known(observed)
        return wrap(Imputations.of(frames, observed, subject=subject, groups=groups, known=known))

    def __repr__(self) -> str:
        return f"<Imputer: {self.m} chains of {self.maxiter} sweeps over {len(self.methods)} incomplete columns>"


def impute_table(
    table: Table, m: int, maxiter: int, rng: Seed, n_jobs: int | None = 1, progress: bool | None = False
) -> Imputations:
    """Run the chains. The caller decides whether to give the imputer's notes as warnings."""
    equations, frames = ChainedEquations.run(table, m, maxiter, rng, n_jobs, progress)
    rules = equations.rules
    history = History.of_rules(rules.derived, rules.only_if, rules.otherwise)
    groups, subject = (name if name in table.given else None for name in (rules.groups, rules.subject))
    imputer = Imputer(equations)
    original = table.original
    known = equations.as_known(original)
    return Imputations.of(
        frames, original, imputer=imputer, history=history, subject=subject, groups=groups, known=known
    )


def _question_table(table: Table) -> None:
    """Warn of what shows before any chain is run."""
    rules = table.recipe.rules or Rules()
    used = [*table.names, *table.recipe.outcome, rules.groups]
    # What is observed of a derived column is compared with its rule instead.
    Findings(table.given, [name for name in used if name not in rules.derived], [rules.groups]).warn()
    if not table.plan.incomplete and not any(table.given[name].hasnans for name in rules.shared or ()):
        warn("There are no gaps to fill, so the imputations are identical.", DataWarning)
    # A formula's model takes each cluster's first period for the baseline of one person.
    if table.ruled is not None and rules.analysis is not None and rules.subject is None:
        clusters = table.ruled.clusters
        if (
            clusters is not None
            and guess_basis(follow_up(table.recipe.survival, table.frame), clusters) is Basis.GUESSED
        ):
            question_guess()


def impute(
    frame: pd.DataFrame,
    m: int = 20,
    *,
    outcome: Hashable | None = None,
    maxiter: int = 10,
    methods: Mapping[Any, str | None] | str | None = None,
    predictors: Mapping[Any, Sequence[Any]] | None = None,
    keep: Sequence[Any] = (),
    derived: Mapping[Any, Given] | None = None,
    only_if: Mapping[Any, Given] | None = None,
    otherwise: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, tuple[Bound, Bound]] | None = None,
    groups: Hashable | None = None,
    subject: Hashable | None = None,
    formula: str | None = None,
    family: object = None,
    link: object = None,
    trials: Hashable | None = None,
    offset: Hashable | None = None,
    exposure: Hashable | None = None,
    strata: Hashable | list[Hashable] | None = None,
    shift: Mapping[Any, float] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ImputedData:
    """Fill the gaps of a table m times by chained equations.

    Include the outcome of the analysis in ``frame``, and name it: imputing without it weakens every association.

    Parameters
    ----------
    frame : DataFrame
        Its shape, index, dtypes and observed cells carry over to every imputation. It may also be a Polars
        frame, or an `ImputedData` of one table, whose labels carry over too.
    m : int
        The number of imputations, each from a chain of its own.
    outcome : str, optional
        The column that the analysis models. As a predictor it is never shrunk or screened, and it is hidden when
        new rows are filled. ``"Surv(time, event)"`` or ``"Surv(start, stop, event)"`` names a survival outcome, which
        predicts through the event and the Nelson-Aalen cumulative hazard.
    maxiter : int
        The sweeps of each chain.
    methods : dict or str, optional
        By column: ``"pmm"`` (predictive mean matching, the default for numbers), ``"norm"`` (Bayesian linear
        regression), ``"logistic"`` (two levels), ``"multinomial"`` (more levels, ordered or not) or ``"ordinal"``
        (proportional odds). None leaves a column alone: it is not filled and predicts nothing.
        A single string applies to every column of numbers.
    predictors : dict, optional
        By column, the columns that predict it. The default is all others.
    keep : list, optional
        Further columns, such as the exposure, that are never shrunk or screened where predictors are many.
    derived : dict, optional
        By column, what it is computed from in every imputation and for new rows: text as in a formula, such as
        ``"weight / height**2"``, or a function of the frame. It is added if it is no column. Observed values stay.
    only_if, otherwise : dict, optional
        By column, the condition under which it applies, written in the same way; and the value that its gaps take
        elsewhere. Without one they stay gaps.
    bounds : dict, optional
        By column, the (low, high) limits of its filled values: each a number, None or the name of a column.
    groups : str, optional
        The column that labels clusters. Each model gets a random intercept and cluster means, and a column that is
        constant within the clusters gets one value for each.
    subject : str, optional
        The column that tells people apart, where a person has several rows. Each model gets a random intercept for
        the person. A column whose observed values never differ within a person is a *trait*: it is carried to their
        other rows, or else drawn once. The summary lists the traits, and a column with an entry in ``methods`` is
        none. With ``groups``, each person must lie in one cluster. Models of the imputations inherit the subject.
    formula : str, optional
        The analysis model, with whose interactions, curves or hazards the imputations are to be compatible. It names
        the ``outcome``.
    family, link, trials, offset, exposure, strata : optional
        Of that model, as in `Model.from_formula`. Here the last four must be names of columns. Filled successes
        are whole numbers that never exceed their ``trials``, which must be complete.
    shift : dict, optional
        By column, a number that is added to its filled values after the last sweep or, for two levels, to the log odds
        of the second. With the method ``"ordinal"`` it is added to the log odds of a higher level. It shows how much a
        result owes to the assumption that values are missing at random.
    rng : int or Generator, optional
        One seed gives one answer, whatever ``n_jobs`` is.
    n_jobs : int, optional
        The number of threads; by default as many as NumPy's BLAS uses. ``joblib.parallel_config`` can move the
        chains to processes or a cluster.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds in a terminal or notebook.

    Returns
    -------
    ImputedData

    Warns
    -----
    ConvergenceWarning
        If the chains have not settled.
    DataWarning
        Of columns that follow from each other, gaps without near donors, columns that were observed in only some
        groups or once in each cluster, identifiers, shrinkage without a named outcome, observed values that
        contradict a rule, codes such as -99, and blank or misspelt labels.

    Examples
    --------
    >>> import mipenal as mp
    >>> table = mp.datasets.load_pbc()[["bili", "age", "copper", "stage"]]
    >>> data = mp.impute(table, m=3, outcome="bili", rng=0)
    >>> data.imputer.methods["stage"], int(data[0].isna().sum().sum())
    ('multinomial', 0)
    """
    labels = frame.labels if isinstance(frame, ImputedData) else {}
    frame = frame[0] if isinstance(frame, ImputedData) and frame.m == 1 else as_pandas(frame)
    check_frame(frame, "frame")
    m, maxiter = _checks.count("m", m), _checks.count("maxiter", maxiter)
    # A few working copies of the table, and for each imputation its filled cells and its chain.
    cells = 4 * frame.size + m * (int(frame.isna().to_numpy().sum()) + 500)
    _checks.require_memory(cells, f"{m:,} imputations of this table", "Use fewer imputations or columns.")
    with threads(1):
        given = {"derived": derived, "only_if": only_if, "otherwise": otherwise, "bounds": bounds, "shift": shift}
        statement = Statement(family=family, link=link, trials=trials, offset=offset, exposure=exposure, strata=strata)
        rules = read_rules(frame, given | {"groups": groups, "subject": subject, "formula": formula}, statement)
        recipe = Recipe.read(frame, methods, predictors, keep, outcome, rules)
        # Labels predict nothing, also those that the rules had no use for.
        unused = dict.fromkeys(name for name in (groups, subject) if name is not None)
        table = Table(frame.copy(), replace(recipe, methods=recipe.methods | unused))
    _question_table(table)
    core = impute_table(table, m, maxiter, rng, n_jobs, progress)
    core.imputer._core.give_warnings()
    return wrap(replace(core, labels=dict(labels), subject=subject, groups=groups))
