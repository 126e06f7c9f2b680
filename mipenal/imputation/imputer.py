"""`impute`, and the imputer that it leaves behind."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import run_jobs, threads
from .._typing import Array, Seed
from ..data.align import check_frame
from ..data.imputed import ImputedData
from ..exceptions import ConvergenceWarning, DataWarning, warn
from .chain import Chain, fill_new_rows, r_hat, run_chain
from .plan import Plan
from .table import Recipe, Table


class Imputer:
    """The chained equations behind some imputations. `impute` makes it, as ``ImputedData.imputer``.

    Attributes
    ----------
    m, maxiter : int
        The numbers of chains and sweeps.
    """

    def __init__(self, table: Table, chains: list[Chain], maxiter: int) -> None:
        self._table, self._chains = table, chains
        self.m, self.maxiter = len(chains), maxiter

    @property
    def methods(self) -> dict[Hashable, str]:
        """The method of each column that had gaps."""
        return {self._table.names[v]: self._table.plan.methods[v] for v in self._table.plan.columns}

    @property
    def predictors(self) -> dict[Hashable, list[Hashable]]:
        """The predictors of each column that had gaps, after any screening."""
        names, plan = self._table.names, self._table.plan
        return {names[v]: [names[u] for u in np.unique(plan.owner[c[1:] - 1])] for v, c in plan.columns.items()}

    def _trace(self, statistic: int) -> pd.DataFrame:
        values = np.concatenate([chain.trace[statistic][:, list(self._table.plan.columns)] for chain in self._chains])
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
            took no part in the imputation are passed through.
        rng : int or Generator, optional

        Returns
        -------
        ImputedData
        """
        check_frame(new_frame, "new_frame")
        table, (values, present) = self._table, self._table.encode(new_frame)
        if not present.any():
            raise ValueError(f"new_frame has none of the imputer's columns, which are {_checks.listing(table.names)}.")
        with threads(1):
            chains = [
                fill_new_rows(table.plan, chain, values, present, self.maxiter, stream)
                for chain, stream in zip(self._chains, _checks.streams(rng, self.m))
            ]
        return ImputedData._trusted(table.fill(new_frame, chains), new_frame.copy())

    def _unreadable(self, frame: pd.DataFrame) -> list[Hashable]:
        """The columns of new rows that hold an unknown level, or anything else that the models cannot take."""
        names = []
        for name in frame.columns.intersection(self._table.names):
            try:
                self._table.encode(frame[[name]])
            except ValueError:
                names.append(name)
        return names

    def _with_chains(self, chosen: slice) -> "Imputer":
        return Imputer(self._table, self._chains[chosen], self.maxiter)

    def _repeat(self, frame: pd.DataFrame, rows: Array, rng: np.random.Generator) -> ImputedData:
        """Impute some rows of the table in the same way, from scratch."""
        recipe = self._table.recipe
        recipe = replace(recipe, methods=dict.fromkeys(frame.columns) | recipe.methods)  # joined columns stay out
        extras = {name: values[rows] for name, values in self._table.extras.items()}
        return impute_table(Table(frame.take(rows), recipe, extras), self.m, self.maxiter, rng)

    def __repr__(self) -> str:
        return f"<Imputer: {self.m} chains of {self.maxiter} sweeps over {len(self.methods)} incomplete columns>"


def _chain_job(shared: tuple[Plan, int], rng: np.random.Generator) -> Chain:
    return run_chain(*shared, rng)


def impute_table(
    table: Table, m: int, maxiter: int, rng: Seed, n_jobs: int | None = 1, progress: bool | None = False
) -> ImputedData:
    plan = table.plan
    small = plan.z.size * (1 if plan.discrete else len(plan.linear)) < 50_000
    n_jobs = 1 if small and n_jobs is None and m * maxiter * len(plan.columns) < 1000 else n_jobs
    chains = run_jobs(_chain_job, (plan, maxiter), _checks.streams(rng, m), n_jobs, progress, "Imputations")
    if stuck := sorted({v for chain in chains for v in chain.unconverged}):
        warn(
            f"The imputation model of {_checks.listing(table.names[v] for v in stuck)} did not converge in some "
            "sweeps. Merge rare levels, or give it fewer predictors.",
            ConvergenceWarning,
        )
    data = ImputedData._trusted(table.fill(table.frame, chains), table.frame)
    data.imputer = Imputer(table, chains, maxiter)
    return data


def impute(
    frame: pd.DataFrame,
    m: int = 20,
    *,
    maxiter: int = 10,
    methods: Mapping[Any, str | None] | str | None = None,
    predictors: Mapping[Any, Sequence[Any]] | None = None,
    keep: Sequence[Any] = (),
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ImputedData:
    """Fill the gaps of a table m times by chained equations.

    Include the outcome of the analysis in ``frame``: imputing without it weakens every association.

    Parameters
    ----------
    frame : DataFrame
        Its shape, index, dtypes and observed cells carry over to every imputation.
    m : int
        The number of imputations, each from a chain of its own.
    maxiter : int
        The sweeps of each chain.
    methods : dict or str, optional
        By column: ``"pmm"`` (predictive mean matching, the default for numbers), ``"norm"`` (Bayesian linear
        regression), ``"logistic"`` (two levels), ``"multinomial"`` (unordered categories) or ``"ordinal"``
        (proportional odds, for ordered ones). None leaves a column alone: it is not filled and predicts nothing.
        A single string applies to every column of numbers.
    predictors : dict, optional
        By column, the columns that predict it. The default is all others.
    keep : list, optional
        The columns, such as the outcome, that stay when there are too many predictors and they have to be screened.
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

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.impute(mp.datasets.load_pbc(), m=3, rng=0)
    >>> data.imputer.methods["stage"], int(data[0].isna().sum().sum())
    ('ordinal', 0)
    """
    check_frame(frame, "frame")
    m, maxiter = _checks.count("m", m), _checks.count("maxiter", maxiter)
    _checks.require_memory(m * frame.size, f"{m:,} imputations of this table", "Use fewer imputations or columns.")
    with threads(1):
        table = Table(frame.copy(), Recipe.read(frame, methods, predictors, keep))
    if not table.plan.columns:
        warn("There are no gaps to fill, so the imputations are identical.", DataWarning)
    if table.plan.screened and not table.recipe.keep:
        names = _checks.listing(table.names[v] for v in table.plan.screened)
        warn(
            f"There are too many predictors for the observed rows of {names}, so only the most correlated were used "
            "(see imputer.predictors). That may have left out your outcome: name it in keep=.",
            DataWarning,
        )
    return impute_table(table, m, maxiter, rng, n_jobs, progress)
