"""Does ``impute(formula=)`` keep the model that it is given?"""

from formula_tables import ROWS
from imputer_calibration import scored
from simulation import cell, replicate

import mipenal as mp


def estimates(rng, make, *arguments):
    """The scores of the imputed table, and the estimate from the same table before anything was hidden."""
    complete, study = make(rng, *arguments)
    data = mp.impute(study.table, m=5, rng=rng, **study.options)
    return *scored(study, data), scored(study, complete)[0]


def table_row(label, results):
    ratio, covered, complete = results.T
    added = cell(100 * (ratio - complete), 1)
    return f"| {label} | {cell(100 * (ratio - 1), 1)} | {added} | {covered.mean():.3f} |"


def run(scale):
    print("| The table has | Bias, % | Of that, from imputing | Coverage |\n|---|---|---|---|")
    for label, arguments in ROWS.items():
        print(table_row(label, replicate(estimates, 300 * scale, *arguments)), flush=True)
