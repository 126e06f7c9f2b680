"""Does ``impute(formula=)`` keep the model that it is given?"""

import family_tables
import formula_tables
import numpy as np
from imputer_calibration import scored
from simulation import cell, replicate

import mipenal as mp


def estimates(rng, make, *arguments):
    """The scores of the imputed table, and the estimate from the same table before anything was hidden."""
    complete, study = make(rng, *arguments)
    data = mp.impute(study.table, m=5, rng=rng, **study.options)
    return *scored(study, data, without_interval=np.nan), scored(study, complete)[0]


def table_row(label, results):
    ratio, covered, complete = results.T
    added = cell(100 * (ratio - complete), 1)
    lacking = f"; {np.isnan(covered).mean():.0%} have no interval" if np.isnan(covered).any() else ""
    return f"| {label} | {cell(100 * (ratio - 1), 1)} | {added} | {np.nanmean(covered):.3f}{lacking} |"


def _tabulate(rows, scale):
    print("| The table has | Bias, % | Of that, from imputing | Coverage |\n|---|---|---|---|")
    for label, arguments in rows.items():
        print(table_row(label, replicate(estimates, 300 * scale, *arguments)), flush=True)


def run(scale):
    _tabulate(formula_tables.ROWS, scale)


def families(scale):
    _tabulate(family_tables.ROWS, scale)
