"""Is the default imputer right on awkward tables, and quiet on clean ones?"""

import warnings

import calibration
import numpy as np
import pandas as pd
import study_tables as studies
from simulation import cell, replicate

import mipenal as mp

ROWS = {
    **{f"{p} other columns for 70 observed rows": (studies.wide, p) for p in (10, 20, 35, 50, 60, 200)},
    "50 other columns, with gaps of their own": (studies.wide, 50, 0.1),
    **{f"A flag with {p} other columns for 70 observed rows": (studies.wide, p, 0, True) for p in (20, 50, 200)},
    "BMI beside weight and height": (studies.bmi,),
    "A copy in other units": (studies.beside, "copy"),
    "A partner with r = 0.99": (studies.beside, "partner"),
    "Age beside its square": (studies.beside, "square"),
    "A number beside its logarithm": (studies.beside, "log"),
    "Age beside its groups": (studies.beside, "groups"),
    "A change score": (studies.change_score,),
    "A skipped section of items, and their total": (studies.skipped_section,),
    "An ordered factor whose middle level stands out": (studies.ordered_factor,),
    "A 5% flag among 20 columns, as bool": (studies.rare_flag, "boolean"),
    "The same, as 0 and 1": (studies.rare_flag, "float"),
}


RULED_ROWS = {
    "BMI beside weight and height, with `derived=`": (studies.bmi, True),
    "An interaction, with `outcome=`": (studies.curved, "x:z", "outcome"),
    "An interaction, with `formula=`": (studies.curved, "x:z", "formula"),
    "A square, with `outcome=`": (studies.curved, "I(x ** 2)", "outcome"),
    "A square, with `formula=`": (studies.curved, "I(x ** 2)", "formula"),
    "A logistic interaction, with `formula=`": (studies.curved, "x:z", "formula", "binomial"),
    "A lognormal predictor, with `outcome=`": (studies.lognormal, "outcome"),
    "A lognormal predictor, with `formula=`": (studies.lognormal, "formula"),
    "A rate, with `formula=` and `exposure=`": (studies.rate,),
    "A Cox outcome, with `outcome=`": (studies.survival, "outcome"),
    "A Cox outcome, with `formula=`": (studies.survival, "formula"),
    "A cluster-level predictor, without `groups=`": (studies.clustered, "beds", False),
    "A cluster-level predictor, with `groups=`": (studies.clustered, "beds"),
    "A clustered outcome, with `groups=`": (studies.clustered, "y"),
    "A clustered predictor, with `groups=`": (studies.clustered, "x"),
    "A clustered flag, with `groups=`": (studies.clustered, "flag"),
    "A skip pattern, with `only_if=`": (studies.skip_pattern,),
    "A detection limit, with `bounds=`": (studies.detection_limit,),
}


def scored(study, data, without_interval=False):
    """The estimate as a share of the truth, and whether its interval covers that."""
    cls = mp.PooledCox if study.formula.startswith("Surv") else mp.PooledGLM
    res = cls.from_formula(study.formula, data, **study.model).fit(**study.fit)
    lower, upper = res.conf_int().loc[study.coefficient]
    return res.params[study.coefficient] / study.truth, without_interval if np.isnan(
        lower
    ) else lower < study.truth < upper


def estimate(rng, make, *arguments):
    study = make(rng, *arguments)
    return scored(study, mp.impute(study.table, m=10, rng=rng, **study.options))


def _tabulate(rows, replicates):
    print("| The table has | Bias, % | Coverage |\n|---|---|---|")
    for label, arguments in rows.items():
        ratio, covered = replicate(estimate, replicates, *arguments).T
        print(f"| {label} | {cell(100 * (ratio - 1), 1)} | {covered.mean():.3f} |", flush=True)


def bias_and_coverage(scale):
    _tabulate(ROWS, 400 * scale)


def with_rules(scale):
    _tabulate(RULED_ROWS, 300 * scale)


SELECTORS = (mp.StackedElasticNet, mp.GroupedLasso, mp.SeparateLasso)


def noise_terms(rng, p):
    complete, table = studies.noise(rng, p)
    imputed = [mp.impute(table, m=5, outcome=outcome, rng=rng) for outcome in ("y", None)]
    fits = [mp.StackedElasticNet.from_formula("y ~ .", complete).fit(rng=0)]
    fits += [cls.from_formula("y ~ .", data).fit(rng=0) for data in imputed for cls in SELECTORS]
    return [len(res.selected) for res in fits]


def no_signal(scale):
    names = [f"{kind}{named}" for named in (", outcome named", "") for kind in ("Stacked", "Grouped", "Separate")]
    print(f"| Columns | Complete data | {' | '.join(names)} |\n|{'---|' * 8}")
    for p in (20, 45, 200):
        counts = replicate(noise_terms, 40 * scale, p)
        print(f"| {p} | {' | '.join(cell(own, 1) for own in counts.T)} |", flush=True)


def clean_table(rng):
    """Numbers of several shapes, flags and factors, of a random size, with gaps missing at random."""
    if rng.random() < 0.25:
        return calibration.mixed_table(rng, rng.choice(["gaussian", "binomial"]))
    n = int(rng.choice([100, 300, 1000]))
    p = int(rng.integers(3, 13))
    latent = studies.correlated(rng, n, p, rho=rng.uniform(0, 0.6))
    shapes = [
        lambda x: x,
        lambda x: np.exp(0.5 * x),
        lambda x: (60 + 10 * x).round(),
        lambda x: np.digitize(x, [-1, 0, 0.7, 1.5]).astype(float),
        lambda x: pd.array(x > 0.5),
        lambda x: pd.Categorical.from_codes(np.digitize(x, [-0.5, 0.7]), ["a", "b", "c"]),
    ]
    table = pd.DataFrame({f"x{j}": shapes[rng.integers(len(shapes))](latent[:, j]) for j in range(p)})
    y = 0.5 * latent[:, :3].sum(axis=1) + rng.standard_normal(n)
    hidden = np.column_stack([studies.gaps(rng, y, rng.uniform(0.02, 0.4)) for _ in range(p)])
    return table.mask(hidden).assign(y=y)


WARNINGS = {
    "No convergence": "converge",
    "Exact relations": "follow exactly",
    "No near donors": "near donors",
    "Observed in only some groups": "next to no observed",
    "Identifiers": "look",
    "Many predictors": "many predictors",
}


def warnings_given(rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mp.impute(clean_table(rng), m=int(rng.choice([2, 5, 20])), outcome="y", rng=rng)
    said = " ".join(str(warning.message) for warning in caught)
    return [*(words in said for words in WARNINGS.values()), bool(caught)]


def false_alarms(scale):
    fired = replicate(warnings_given, 2000 * scale)
    print(f"| Warning | Runs of {len(fired):,} |\n|---|---|")
    for label, count in zip([*WARNINGS, "Any"], fired.sum(axis=0)):
        print(f"| {label} | {count:.0f} |")
