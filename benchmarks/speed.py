"""Time mipenal beside its peers, one thread each: python benchmarks/speed.py [suite ...]."""

import sys

import concave_penalties
import cross_validation
import double_selection
import floors
import imputing
import interactions
import multinomial_fit
import multinomial_lasso
import ordinal_fit
import ordinal_lasso
import overdispersed_fit
import penalised
import reading
import resampling
import scaling
import slope
import stepwise
import survival
import validation
from threadpoolctl import threadpool_limits

SUITES = {
    "stacked": penalised.stacked,
    "relaxed": penalised.relaxed,
    "grouped": penalised.grouped,
    "multinomial": multinomial_fit.run,
    "multinomial-lasso": multinomial_lasso.run,
    "negative-binomial": overdispersed_fit.run,
    "concave": concave_penalties.run,
    "interactions": interactions.run,
    "nested": cross_validation.speed,
    "cox": survival.run,
    "ordinal": ordinal_fit.run,
    "ordinal-lasso": ordinal_lasso.run,
    "double": double_selection.speed,
    "stepwise": stepwise.run,
    "impute": imputing.run,
    "validate": validation.speed,
    "reading": reading.run,
    "mirl": resampling.run,
    "slope": slope.run,
    "floors": floors.run,
    "threads": scaling.threads,
    "tall": scaling.tall,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SUITES):
        sys.exit(f"Unknown suite {', '.join(unknown)}. The suites are {', '.join(SUITES)}.")
    if set(sys.argv[1:] or SUITES) - {"floors", "threads", "tall"}:  # those print their own tables
        print("| Job | mipenal | Peer | Its time | Ratio | Worst KKT, ours / peer's |\n|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for name in sys.argv[1:] or SUITES:
            SUITES[name]()
