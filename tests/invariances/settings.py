"""The models, outcomes, options and kinds of data. A study takes one level of each table; the first is the plainest.

A level has a name, tags by which `rules` speaks of several levels at once, and what it states.
"""

from invariances.study import REPLICATES, SITES, M, in_periods, with_rows

import mipenal as mp


class Level:
    def __init__(self, name, tags="", apply=None, **stated):
        self.name, self.stated, self.action = name, stated, apply
        self.facts = frozenset([name, *filter(None, tags.split(", "))])

    def apply(self, study):
        study = study.but(**self.stated)
        return study if self.action is None else self.action(study)


def model(name, tags="", **fit):
    return Level(name, tags, model=name, fit=fit)


def outcome(name, left, tags="", **options):
    return Level(name, tags, outcome=left, options=options)


def option(name, tags="", **options):
    return Level(name, tags, options=options)


def fitting(name, tags="", **fit):
    """A level for the models whose `fit` takes all these keywords."""
    return Level(name, tags, fit=fit)


def adding(term):
    return lambda study: study.but(terms=(*study.terms, term))


VOTES = {"m": 2, "tune": "1se", "folds": 2, "rng": 0}
ROUNDS = {"fdr": 0.1, "maxiter": 300, "tol": 1e-3, "rng": 0}
PATH = {"tune": "min", "folds": "labels", "rng": 0, "alphas": [0.1, 0.05, 0.02, 0.01], "tol": 1e-9}

# "by tests": standard errors or the sample's size decide the selection. "by draws": so do random draws of subjects.
# "rough": the solver's tolerance cannot be set.
MODELS = [
    model("PooledGLM", "pooled"),
    model("PooledCox", "pooled"),
    model("pool"),
    model("StackedElasticNet", "selector, path", **PATH),
    model("GroupedLasso", "selector, path", **PATH),
    model("StackedSLOPE", "selector, path", fdr=0.2, **PATH),
    model("SeparateLasso", "selector, rough", threshold=0.5, tune="1se", folds="labels", rng=0),
    model("MIStepwise", "selector, by tests", p_enter=0.2, p_remove=0.25, rng=0),
    model("DoubleSelection", "selector, by tests", fdr=0.3, folds="labels", rng=0),
    model("MiG", "selector, imputes, by tests", m=2, p_enter=0.2, rng=0),
    model("ABSLOPE", "selector, imputes, by tests, by draws, rough", m=2, prior=(1, 4), tune="1se", **ROUNDS),
    model("MIRL", "selector, imputes, by draws, rough", threshold=0.1, bootstraps=1, **VOTES),
    model("BootstrapLasso", "selector, imputes, by draws, rough", threshold=0.5, bootstraps=2, **VOTES),
]

OUTCOMES = [
    outcome("linear", "score", "gaussian"),
    outcome("outcome with gaps", "grade", "gaussian", family="gaussian", missing="none"),
    outcome("logistic", "ill", "binary, ratios", family="binomial", link="logit"),
    outcome("poisson", "visits", "rates, ratios", family="poisson"),
    outcome("risk ratios", "ill", "rates, ratios", family="poisson"),
    outcome("probit", "ill", "binary, further family", family="binomial", link="probit"),
    outcome("quasipoisson", "falls", "rates, ratios, further family", family="quasipoisson"),
    outcome("negative binomial", "falls", "rates, ratios, further family", family="negative_binomial", link="log"),
    outcome("gamma", "cost", "further family", family="gamma", link="identity"),
    outcome("ordinal", "severity", "levels, ratios", family="ordinal"),
    outcome("multinomial", "ailment", "levels, ratios", family="multinomial"),
    outcome("cox", "Surv(followed, died)", "survival, ratios"),
    outcome("late entry", "Surv(entry, exit, died)", "survival, ratios", family="cox"),
]


def with_spline(study):
    return study.but(terms=tuple("bs(dose, df=3)" if term == "dose" else term for term in study.terms))


TERMS = [
    Level("main effects"),
    Level("interaction", apply=adding("dose:smoker")),
    Level("spline", apply=with_spline),
    Level("logarithm", apply=adding("np.log(titre)")),
]

JACKKNIFE = {"weights": "wt", "psu": "site", "replicates": REPLICATES, "scale": 1 - 1 / SITES}
WEIGHTS = [
    option("unweighted"),
    option("weights", "weighted", weights="wt"),
    option("survey", "weighted, design", survey={"weights": "wt", "psu": "site", "strata": "region"}),
    option("replicates", "weighted, design", survey=JACKKNIFE),
]


def several_rows(study):
    if study.has("survival"):
        return in_periods(study, 0.35)
    return study.but(table=with_rows(study.table, study.table.iloc[::3]).sort_values("id", kind="stable"))


def who(name, tags="", apply=None, **columns):
    return Level(name, tags, apply, options=columns, impute=columns)


PEOPLE = [
    who("independent rows"),
    who("groups", "clustered", groups="site"),
    who("periods in groups", "clustered, long", several_rows, groups="id"),
    who("subject", "named, long", several_rows, subject="id"),
    who("subject in groups", "named, clustered, long", several_rows, subject="id", groups="site"),
]


def with_doubles(study):
    """Each subject without a gap gets up to two doubles. `alike` counts them, and is zero in the doubles' own rows."""
    table = study.table
    is_whole = table[["bmi", "smoker", "grade"]].notna().all(axis=1).groupby(table.id).transform("all")
    table = table.assign(alike=1 + is_whole * (table.id % 3))
    for copy in (1, 2):
        rows = table[table.alike > copy]
        table = with_rows(table, rows.assign(id=rows.id + 3000 * copy, alike=0))
    return study.but(table=table, new=study.new.assign(alike=1), returning=study.returning.assign(alike=1))


DOUBLES = [Level("no doubles"), Level("doubles", apply=with_doubles)]

OFFSETS = [option("no offset"), option("offset", offset="known"), option("exposure", exposure="years")]

SUBSETS = [
    option("everybody"),
    option("subset", subset="eligible == 1"),
    option("subset with gaps", subset="bmi > -1.2"),
]

BASELINES = [option("one baseline"), option("strata", strata="ward"), option("breslow", ties="breslow")]

PENALTIES = [
    option("equal terms"),
    option("keep", keep=["smoker"]),
    option("penalty_factor", penalty_factor={"smoker": 0.5}),
]

# A selector takes these in its refit.
COVARIANCES = [
    Level("usual covariance"),
    Level("nonrobust", "cov_type", refit={"cov_type": "nonrobust", "df_method": "rubin"}),
    *(Level(name, "cov_type, by row", refit={"cov_type": name}) for name in ("HC0", "HC1", "HC2", "HC3")),
    *(Level(name, "cov_type", refit={"cov_type": name}) for name in ("cluster", "jackknife")),
]

FITTING = [
    fitting("usual fit"),
    fitting("adaptive", "by tests", adaptive=True, gamma=1, tune="bic"),
    fitting("nested", "by tests", adaptive=True, gamma=1, nested=True),
    fitting("repeated", "by draws", folds=3, repeats=2),
    fitting("elastic net", L1_wt=0.5),
    fitting("scad", penalty="scad", tune="min"),
    fitting("mcp", penalty="mcp", concavity=8, tune="min"),
    fitting("relaxed", relax=True),
    Level("hierarchy", apply=adding("bmi:arm"), fit={"hierarchy": True}),
    fitting("fixed penalty", alpha=0.02, alphas=None),
    fitting("downweighted", downweight_missing=True),
    fitting("firth", firth=True),
    fitting("backward", direction="backward", test="D2"),
]


def listed(run):
    return [run.frame(run.study.table, number) for number in range(1, M + 1)]


def with_original(run):
    return mp.ImputedData(listed(run), original=run.frame(run.study.table))


def mapped(run):
    return run.imputed().map(lambda frame: frame.assign(square=frame[run.named("years")] ** 2))


def data(name, tags, make, term=None):
    return Level(name, tags, term and adding(term), make_data=make)


# "drawn": the package fills the gaps, so its draws follow the table's layout.
IMPUTED = "gaps, imputations, drawn, by impute"
DATA = [
    data("complete", "", lambda run: run.frame(run.study.table, 0)),
    data("plain list", "gaps, imputations", listed),
    data("list with original", "gaps, imputations", with_original),
    data("incomplete", "gaps, drawn", lambda run: run.frame(run.study.table)),
    data("imputed", IMPUTED, lambda run: run.imputed()),
    data("derived", f"{IMPUTED}, made", lambda run: run.imputed(derived={"square": "bmi ** 2"}), "square"),
    data("assigned", f"{IMPUTED}, made", lambda run: run.imputed().assign(square=run.named("bmi ** 2")), "square"),
    data("mapped", IMPUTED, mapped, "square"),
]

SKIPS = {"only_if": {"packs": "smoker == 1"}, "otherwise": {"packs": 0}}
BOUNDS = {"bounds": {"bmi": (-5, 5)}, "shift": {"bmi": 0.2}, "keep": ["dose"]}
IMPUTING = [
    Level("usual imputation"),
    Level("compatible"),
    Level("skips and bounds", apply=adding("packs"), impute=SKIPS | BOUNDS),
]

SETTINGS = {
    "model": MODELS,
    "outcome": OUTCOMES,
    "data": DATA,
    "imputing": IMPUTING,
    "terms": TERMS,
    "weights": WEIGHTS,
    "people": PEOPLE,
    "doubles": DOUBLES,
    "offset": OFFSETS,
    "subset": SUBSETS,
    "baseline": BASELINES,
    "penalties": PENALTIES,
    "covariance": COVARIANCES,
    "fitting": FITTING,
}
