"""One imputation of a bootstrap sample of a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import quiet
from .chain import Program, run_chain
from .encoded_table import Table
from .for_model import SWEEPS


def _with_clusters(table: Table, rows: Array, rng: np.random.Generator) -> pd.DataFrame:
    """The copies of a cluster are imputed as one. A column that none of them observed borrows a row."""
    gaps = table.plan.gaps
    borrowed = np.argmin(gaps[gaps[:, rows].all(axis=1)], axis=1)
    distinct = np.union1d(rows, borrowed)
    with quiet():
        part = table.take(distinct)
    chain, _ = run_chain(Program(part.schedule, SWEEPS, part.setting), rng)
    return part.completed([chain])[0].take(np.searchsorted(distinct, rows))


def imputed_sample(table: Table, rows: Array, rng: np.random.Generator) -> pd.DataFrame:
    """The ``rows``, which may repeat, filled by one chain that is fitted to them."""
    if table.ruled is not None:
        return _with_clusters(table, rows, rng)
    schedule = table.schedule.take(rows)
    chain, _ = run_chain(Program(schedule, SWEEPS), rng)
    # The plan may end in borrowed subjects, which are no part of the sample.
    counts = schedule.plan.gaps[:, : len(rows)].sum(axis=1)
    values = {v: filled[: counts[v]] for v, filled in chain.values.items()}
    return table.fill(table.frame.take(rows), replace(chain, values=values, donors={}))
