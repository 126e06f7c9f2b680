"""Does ``shift=`` undo a known departure from missing at random, and are person-period rows imputed without bias?"""

import period_tables
import shift_tables
from formula_calibration import table_row
from imputer_calibration import scored
from simulation import replicate

import mipenal as mp


def estimates(rng, make, *arguments):
    """The scores of three imputations, and the estimate from the same table before anything was hidden."""
    complete, study = make(rng, *arguments)
    data = mp.impute(study.table, m=3, rng=rng, **study.options)
    return *scored(study, data), scored(study, complete)[0]


def _tabulate(rows, scale):
    print("| The table has | Bias, % | Of that, from imputing | Coverage |\n|---|---|---|---|")
    for label, arguments in rows.items():
        print(table_row(label, replicate(estimates, 300 * scale, *arguments)), flush=True)


def shifts(scale):
    _tabulate(shift_tables.ROWS, scale)


def periods(scale):
    _tabulate(period_tables.ROWS, scale)
