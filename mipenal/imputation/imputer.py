"""`impute`, and the imputer that it leaves behind."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import run_jobs, threads
from .._typing import Array, Seed
from ..data.align import check_frame
from ..data.imputed import ImputedData
from ..data.polars_frames import as_pandas
from ..design.specification import Statement
from ..exceptions import DataWarning, warn
from ..formula.expression import Expression, Given
from ..formula.parser import Formula
from ..storage import Saveable, stored
from .account import Account, account_of
from .chain import Chain, Program, run_chain
from .convergence import r_hat
from .encoded_table import Table
from .equations import most_shrinkage
from .new_rows import NewRowFiller
from .quality_checks import Concern, find_concerns
from .recipe import Recipe
from .rules.new_row_rules import computable, ruled_rows
from .rules.rule_set import Bound, Rules, read_rules
from .rules.rule_text import contradictions, describe_rules
from .rules.ruled_frame import RuledFrame
from .survival_predictors import is_same_outcome


@stored("imputer")
class Imputer(Saveable):
    """The chained equations behind some imputations. `impute` makes it, as ``ImputedData.imputer``.

    Attributes
    ----------
    m, maxiter : int
        The numbers of chains and sweeps.
    """

    def __init__(
        self,
        table: Table,
        chains: list[Chain],
        maxiter: int,
        columns: dict[int, Array],
        concerns: list[Concern],
    ) -> None:
        """``columns`` holds the columns of ``z`` that predicted each variable."""
        self.table = table
        self._chains = chains
        self._columns = columns
        self._concerns = concerns
        self.m = len(chains)
        self.maxiter = maxiter

    @property
    def methods(self) -> dict[Hashable, str]:
        """The method of each column that had gaps."""
        return {self.table.names[v]: self.table.plan.methods[v] for v in self._columns}

    @property
    def predictors(self) -> dict[Hashable, list[Hashable]]:
        """The predictors of each column that had gaps, after any screening."""
        names, plan = self.table.names, self.table.plan
        return {names[v]: [names[u] for u in np.unique(plan.variables_of(c[1:]))] for v, c in self._columns.items()}

    @property
    def notes(self) -> list[str]:
        """What may make these imputations wrong. `impute` gave each note as a warning too."""
        return [concern.message for concern in self._concerns]

    def give_warnings(self) -> None:
        for concern in self._concerns:
            concern.warn()

    def notes_on(self, columns: Iterable[Hashable]) -> list[str]:
        """The notes that bear on a model of these columns.

        :meta private:
        """
        used = set(columns)
        return [concern.message for concern in self._concerns if concern.bears_on(used)]

    def knows_survival(self, formula: Formula) -> bool:
        """Whether it imputed for the survival outcome of this formula.

        :meta private:
        """
        return self.table.recipe.survival is not None and is_same_outcome(self.table.extras, formula, self.table.frame)

    def knows_any(self, names: Iterable[Hashable]) -> bool:
        """Whether one of these columns took part.

        :meta private:
        """
        return not set(self.table.names).isdisjoint(names)

    def leaks(self, outcome: Iterable[Hashable]) -> dict[Hashable, float]:
        """How much of a degree of freedom each column hides from a cross-validation of ``outcome``.

        A share f of a column is filled by its slope on the outcome in the other rows. Those cells repeat the slope's
        noise in every fold, which is worth 2 f / (1 - f). It adds up where predictors are many, and the outcome is
        spared from their shrinkage.

        :meta private:
        """
        table, plan = self.table, self.table.plan
        if {*table.recipe.outcome, *table.recipe.keep}.isdisjoint(outcome):
            return {}
        leaks = {}
        for v in self._columns:
            observed = len(plan.z) - int(plan.missing[v])
            shrinkage = most_shrinkage(int(np.count_nonzero(plan.allowed(v)[plan.owner])), observed)
            leaks[table.names[v]] = shrinkage * 2 * plan.missing[v] / observed
        return leaks

    def _trace(self, statistic: int) -> pd.DataFrame:
        values = np.concatenate([chain.trace[statistic][:, list(self._columns)] for chain in self._chains])
        index = pd.MultiIndex.from_product([range(1, self.m + 1), range(1, self.maxiter + 1)], names=["chain", "sweep"])
        return pd.DataFrame(values, index=index, columns=list(self.methods))

    @property
    def chain_means(self) -> pd.DataFrame:
        """The mean of each column's filled values, by chain and sweep. Categories count as 0, 1, 2 and so on."""
        return self._trace(0)

    @property
    def chain_variances(self) -> pd.DataFrame:
        """Their variance, likewise."""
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
        return self.fill_for_model(new_frame, (), rng)

    def fill_for_model(
        self, new_frame: pd.DataFrame, predictors: Iterable[Hashable], rng: Seed, copies: int = 1
    ) -> ImputedData:
        """As `transform`. A model's ``predictors`` help even if they are part of the outcome, as a baseline may be.

        The frame holds its rows in so many ``copies``, which get draws of their own.

        :meta private:
        """
        table = self.table
        known = set(predictors)
        if table.recipe.rules is not None:
            known |= table.recipe.rules.derivations.ancestors(known)
        hidden = table.plan.outcome & [name not in known for name in table.names]
        ruled = None if table.ruled is None else ruled_rows(table, new_frame)
        if ruled is not None and ruled.clusters is not None:
            copy = np.arange(len(new_frame)) * copies // len(new_frame)
            ruled.clusters = ruled.clusters + copy * (ruled.clusters.max() + 1)
        frame = new_frame if ruled is None else ruled.with_columns(ruled.known)
        values, present = table.encode(frame)
        settings = None
        if ruled is not None and table.setting is not None:
            settings = table.setting, replace(table.setting, ruled=ruled, values=values)
        if not present.any():
            raise ValueError(f"new_frame has none of the imputer's columns, which are {_checks.listing(table.names)}.")
        with threads(1):
            filler = NewRowFiller(table.schedule.equations, values, present, hidden, self.maxiter, settings)
            chains = [filler.fill(chain, stream) for chain, stream in zip(self._chains, _checks.streams(rng, self.m))]
        frames = table.fill(frame, chains)
        if ruled is None:
            return ImputedData.from_aligned(frames, new_frame.copy())
        added = [name for name in ruled.given if name not in new_frame]
        finished = [ruled.finished(own).drop(columns=added) for own in frames]
        return ImputedData.from_aligned(finished, ruled.original.drop(columns=added))

    def with_derived(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New rows with the derived columns that they lack, as far as their cells decide those.

        :meta private:
        """
        if self.table.ruled is None or not (names := computable(self.table.ruled.rules, frame)):
            return frame
        rules = self.table.ruled.rules
        needed = {*names, *rules.ancestors(names)}
        present = {*frame.columns, *names}
        active = rules.restricted(lambda name: name in needed and present.issuperset([name, *rules.sources(name)]))
        return RuledFrame(active, frame, self.table.ruled).original

    def lasting_derived(self) -> dict[Hashable, Expression]:
        """The derived columns that a result can compute once its data are removed, each after its sources.

        :meta private:
        """
        rules = self.table.recipe.rules or Rules()
        plain = {name: rules.derived[name] for name in rules.targets if name not in rules.only_if}
        return {name: own.without_data(len(self.table.frame)) for name, own in plain.items() if not own.is_function}

    def rule_columns(self, names: Iterable[Hashable], outcome: Collection[Hashable]) -> list[Hashable]:
        """What the rules read to fill these columns, but for what gives the ``outcome`` away.

        :meta private:
        """
        if self.table.ruled is None:
            return []
        rules = self.table.ruled.rules
        # With age = exit - years, the other source tells the outcome too.
        telling = {*outcome, *rules.derivations.descendants(outcome)}
        safe = replace(rules, derived={name: own for name, own in rules.derived.items() if name not in telling})
        read = [*safe.ancestors(names, with_limits=True), *([] if rules.groups is None else [rules.groups])]
        return [name for name in read if name not in telling]

    @property
    def rules(self) -> list[tuple[Hashable, str]]:
        """Each rule that `impute` was given, in words, after the column that it is for."""
        return describe_rules(self.table)

    def account(self, formula: Formula) -> Account:
        """What a paper must say of these imputations, for an analysis by this formula.

        :meta private:
        """
        account = account_of(self.table, self.methods, self.predictors, self.maxiter, set(formula.outcome.columns))
        if (own := self.table.recipe.survival) is None or self.knows_survival(formula):
            return account
        return replace(account, other_survival=own.outcome.name)

    def applies(self, name: Hashable, frame: pd.DataFrame) -> Array:
        """The rows of an imputation in which a column is not skipped, nor a gap because its source is.

        :meta private:
        """
        rules = Rules() if self.table.ruled is None else self.table.ruled.rules
        applies = rules.only_if[name].holds(frame) if name in rules.only_if else np.ones(len(frame), bool)
        if name in rules.derived and frame[name].hasnans:
            sources = [self.applies(source, frame) for source in rules.derived[name].columns]
            applies = applies & (np.all(sources, axis=0) | frame[name].notna().to_numpy())
        return applies

    def unreadable(self, frame: pd.DataFrame) -> list[Hashable]:
        """The columns of new rows that hold an unknown level, or anything else that the models cannot take.

        :meta private:
        """
        names = []
        for name in frame.columns.intersection(self.table.names):
            try:
                self.table.encode(frame[[name]])
            except ValueError:
                names.append(name)
        return names

    def with_chains(self, chosen: slice) -> "Imputer":
        return Imputer(self.table, self._chains[chosen], self.maxiter, self._columns, self._concerns)

    def repeat(
        self, frame: pd.DataFrame, rows: Array, outcome: Iterable[Hashable], rng: np.random.Generator
    ) -> ImputedData:
        """Impute some rows of the table in the same way, from scratch, for an analysis of ``outcome``.

        :meta private:
        """
        recipe = self.table.recipe
        recipe = replace(
            recipe,
            methods=dict.fromkeys(frame.columns) | recipe.methods,  # joined columns stay out
            outcome=(*recipe.outcome, *(name for name in outcome if name in self.table.names)),
        )
        extras = {name: values[rows] for name, values in self.table.extras.items()}
        return impute_table(Table(frame.take(rows), recipe, extras), self.m, self.maxiter, rng)

    def __repr__(self) -> str:
        return f"<Imputer: {self.m} chains of {self.maxiter} sweeps over {len(self.methods)} incomplete columns>"


def impute_table(
    table: Table, m: int, maxiter: int, rng: Seed, n_jobs: int | None = 1, progress: bool | None = False
) -> ImputedData:
    """Run the chains. The caller decides whether to give the imputer's notes as warnings."""
    plan = table.plan
    with threads(1):
        program = Program(table.schedule, maxiter, table.setting)
    # Threads do not pay for a few small regressions.
    small = plan.z.size * (1 if program.categories else len(program.numbers)) < 50_000
    is_brief = small and m * maxiter * len(plan.incomplete) < 1000
    in_python = bool(plan.roles.ruled) and plan.z.size < 200_000
    if n_jobs is None and (is_brief or in_python):
        n_jobs = 1
    runs = run_jobs(run_chain, program, _checks.streams(rng, m), n_jobs, progress, "Imputations")
    chains = [chain for chain, _ in runs]
    with threads(1):
        concerns = find_concerns(table, program, chains, [diagnostics for _, diagnostics in runs])
    frames = table.completed(chains)
    concerns += contradictions(table, frames)
    columns = {v: table.schedule.equations.of(v).columns for v in plan.incomplete}
    imputer = Imputer(table, chains, maxiter, columns, concerns)
    return ImputedData.from_aligned(frames, table.original, imputer)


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
    formula: str | None = None,
    family: object = None,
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
    formula : str, optional
        The analysis model, with whose interactions, curves or hazards the imputations are to be compatible. It names
        the ``outcome``.
    family, offset, exposure, strata : optional
        Of that model, as in `Model.from_formula`. Here the last three must be names of columns.
    shift : dict, optional
        By column, a number that is added to every draw or, for two levels, to the log odds of the second. It shows how
        much a result owes to the assumption that values are missing at random.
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
        groups, identifiers, shrinkage without a named outcome, and observed values that contradict a rule.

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
    _checks.require_memory(m * frame.size, f"{m:,} imputations of this table", "Use fewer imputations or columns.")
    with threads(1):
        given = {"derived": derived, "only_if": only_if, "otherwise": otherwise, "bounds": bounds, "shift": shift}
        statement = Statement(family=family, offset=offset, exposure=exposure, strata=strata)
        rules = read_rules(frame, given | {"groups": groups, "formula": formula}, statement)
        table = Table(frame.copy(), Recipe.read(frame, methods, predictors, keep, outcome, rules))
    if not table.plan.incomplete:
        warn("There are no gaps to fill, so the imputations are identical.", DataWarning)
    data = impute_table(table, m, maxiter, rng, n_jobs, progress)
    data.labels = labels
    data.imputer.give_warnings()
    return data
