"""A small cohort, a statement of its analysis, and the run of that statement through the public API."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

import mipenal as mp

N, SITES, M = 144, 24, 2
ADDED = 10_000  # the rows that a change adds are labelled from here on
HORIZON = 0.8
REPLICATES = [f"rep{site}" for site in range(SITES)]
COMPATIBLE = ("family", "link", "offset", "exposure", "strata")  # what impute(formula=) takes of the model
NO_PREDICTORS = ["id", "site", "kin", "region", "wt", "eligible", *REPLICATES]


@cache
def cohort(n, seed):
    """One row for each subject. Column `bmi#0` has bmi without gaps, and `bmi#1` onwards its imputations."""
    rng, who = np.random.default_rng(seed), np.arange(n)
    table = pd.DataFrame({"id": who, "site": who % SITES, "kin": who % (n // 2), "region": who % SITES // 6})
    table["arm"] = pd.Categorical.from_codes(rng.permutation(who % 3), ["placebo", "low", "high"])
    table["ward"] = rng.choice(["east", "west"], n)
    table["dose"] = rng.uniform(0.3, 1.9, n)
    table["bmi"] = 0.8 * np.log(table.dose) + rng.normal(size=n)
    table["smoker"] = 1.0 * (rng.random(n) < 0.4)
    table["titre"] = 10 ** rng.uniform(-6, 6, n)
    table["wt"] = rng.uniform(1, 3, n)
    table["years"] = rng.uniform(1, 2, n)
    table["known"] = rng.normal(0, 0.1, n)
    table["eligible"] = 1 * (rng.random(n) < 0.85)
    effect = 0.7 * table.bmi + 0.9 * (table.dose - 1) + 0.8 * (table.arm.cat.codes - 1) + 0.4 * (table.smoker - 0.4)
    score = effect + rng.normal(size=n)
    table["score"] = (score - score.mean()) / score.std(ddof=0)
    table["grade"] = table.score
    table["ill"] = 1 * (rng.random(n) < expit(1.3 * effect - 0.3))
    table["visits"] = rng.poisson(table.years * np.exp(0.4 * effect))
    table["falls"] = rng.poisson(3 * np.exp(0.5 * effect) * rng.gamma(2, 0.5, n))
    table["cost"] = (8 + effect) * rng.gamma(8, 0.125, n)
    wait, end = rng.exponential(np.exp(-effect)), rng.uniform(0.5, 2, n)
    table["died"] = 1 * (wait < end)
    table["followed"] = np.ceil(50 * np.minimum(wait, end)) / 50  # with ties
    # Two generations, so that two kin are never at risk together and could pass for one person.
    table["entry"] = np.where(who < n // 2, 0, 2.5) + rng.uniform(0, 0.1, n) * (who % 4 == 0)
    table["exit"] = table.entry + table.followed
    table["packs"] = (table.smoker * rng.uniform(0.5, 2, n)).where(table.smoker == 1)
    # A generator of its own, so that the other columns keep their draws.
    utility = np.outer(effect, [0, 0.5, -0.5]) + np.random.default_rng([seed, 1]).gumbel(size=(n, 3))
    table["ailment"] = pd.Categorical.from_codes(utility.argmax(axis=1), ["none", "heart", "lung"])
    latent = effect + np.random.default_rng([seed, 2]).logistic(size=n)
    table["severity"] = pd.cut(latent, [-np.inf, -0.6, 0.8, np.inf], labels=["slight", "moderate", "grave"])
    replicates = {name: table.wt * (table.site != site) * SITES / (SITES - 1) for site, name in enumerate(REPLICATES)}
    versions = {}
    for name in ("bmi", "smoker", "grade"):
        gaps, full = rng.random(n) < 0.15, table[name]
        table[name], versions[f"{name}#0"] = full.mask(gaps), full
        for number in range(1, M + 1):
            draw = 1.0 * (rng.random(n) < 0.4) if name == "smoker" else full + rng.normal(0, 0.5, n)
            versions[f"{name}#{number}"] = full.mask(gaps, draw)
    versions["packs#0"] = table.packs.fillna(0)
    table["packs"] = table.packs.mask(table.smoker.isna() | (who % 7 == 0))
    return pd.concat([table, pd.DataFrame(replicates | versions)], axis=1).copy()


@cache
def newcomers():
    """Other subjects, whose doses lie within the cohort's and whose scores are higher."""
    table = cohort(72, 2)
    table = table.assign(id=table.id + 1000, dose=table.dose.clip(0.7, 1.5), score=table.score + 0.5)
    return table.set_axis(table.index + 1000)


@cache
def returners():
    """Some of the cohort's own subjects, of whom half lack a value."""
    table = cohort(N, 1)
    table = table[table.dose.between(0.7, 1.5)]
    return pd.concat([table[table.bmi.isna()].head(5), table[table.bmi.notna()].head(7)]).sort_index()


def same(thing):
    return thing


@dataclass(frozen=True, eq=False)
class Study:
    """All that a user states. Each setting and each change is a function from one study to another."""

    facts: frozenset = frozenset()  # the names and tags of the settings
    table: pd.DataFrame = field(default_factory=lambda: cohort(N, 1))
    new: pd.DataFrame = field(default_factory=newcomers)
    returning: pd.DataFrame = field(default_factory=returners)  # rows to predict, with gaps
    model: str = ""
    outcome: str = ""
    terms: tuple = ("bmi", "smoker", "dose", "arm")
    options: dict = field(default_factory=dict)  # of from_formula
    fit: dict = field(default_factory=dict)
    refit: dict = field(default_factory=dict)  # of a pooled model's fit, and of a selector's refit
    impute: dict = field(default_factory=lambda: {"m": 2, "maxiter": 1, "rng": 0})
    make_data: Callable = same  # from a Run
    alter_data: Callable = same
    alter_result: Callable = same
    renamed: dict = field(default_factory=dict)  # columns
    respelled: dict = field(default_factory=dict)  # pieces of the formula
    batch: int | None = None  # how many new rows are predicted in one call

    def has(self, fact):
        return fact in self.facts

    def but(self, **changes):
        """A copy in which dictionaries are updated, and anything else is replaced."""
        merged = {key: getattr(self, key) | value for key, value in changes.items() if isinstance(value, dict)}
        return replace(self, **changes | merged)


@cache
def any_of(words):
    pattern = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return re.compile(rf"(?<![\w.])({pattern})(?!\w)", re.ASCII)


def substitute(text, words):
    """Replace whole words, the longest first."""
    if not words:
        return text
    return any_of(tuple(words)).sub(lambda found: words[found[0]], text)


class Run:
    """A study's data and results. Each is made once, for all the outputs that read it."""

    def __init__(self, study, before=None):
        self.study, self.has, self.before = study, study.has, before
        self.at_horizon = {"horizon": HORIZON} if study.has("survival") else {}
        self.at_times = {"times": [0.3, HORIZON]} if study.has("survival") else {}

    def named(self, thing):
        """An option, with the columns called as this study calls them."""
        if isinstance(thing, str):
            return substitute(thing, self.study.renamed)
        if isinstance(thing, list):
            return [self.named(part) for part in thing]
        if isinstance(thing, dict):
            return {self.named(key): self.named(value) for key, value in thing.items()}
        return thing

    def spelled(self, text):
        return self.named(substitute(text, self.study.respelled))

    def restored(self, text):
        """An output's text, with the first names and spellings."""
        for words in (self.study.renamed, self.study.respelled):
            text = substitute(text, {new: old for old, new in words.items()})
        return text

    @cached_property
    def columns(self):
        study = self.study
        words = set(re.findall(r"\w+", f"{study.outcome} {study.terms} {study.options}"))
        return [name for name in study.table if name in words | {"id", "site", "kin", "wt", "eligible", "years"}]

    def frame(self, table, version=None):
        """The columns that a user would have: with gaps, in full (version 0), or as one imputation."""
        sources = [f"{name}#{version}" if f"{name}#{version}" in table else name for name in self.columns]
        return table[sources].set_axis(self.named(self.columns), axis=1).copy()

    def imputed(self, **more):
        unused = [name for name in NO_PREDICTORS if name in self.columns and name not in self.study.impute.values()]
        options = self.study.impute | {"outcome": self.study.outcome, "methods": dict.fromkeys(unused)} | more
        if self.has("compatible"):
            model = {key: value for key, value in self.study.options.items() if key in COMPATIBLE}
            terms = [term for term in self.study.terms if term != "square" or "derived" in more]
            options |= model | {"formula": f"{options.pop('outcome')} ~ {' + '.join(terms)}"}
        return mp.impute(self.frame(self.study.table), **self.named(options))

    def shares(self, *names):
        """Whether the change left these parts of the study alone."""
        return self.before and all(getattr(self.study, name) is getattr(self.before.study, name) for name in names)

    @cached_property
    def data(self):
        shared = self.shares("table", "impute", "renamed", "outcome") and self.columns == self.before.columns
        return self.study.alter_data(self.before.data if shared else self.study.make_data(self))

    def labels(self, folds):
        """Folds that keep subjects, kin and sites whole, wherever their rows stand."""
        return self.study.table.site.fillna(0).astype(int) % folds

    def fitted(self, terms):
        study = self.study
        formula = self.spelled(f"{study.outcome} ~ {' + '.join(terms)}")
        if study.model == "pool":
            return mp.pool([self.statsmodels_fit(formula, frame) for frame in self.data], **study.fit)
        options = self.named(study.options)
        for key in {"keep", "penalty_factor"} & set(options):
            spelled = [self.spelled(term) for term in study.options[key]]
            options[key] = spelled if key == "keep" else dict(zip(spelled, study.options[key].values()))
        if "survey" in options:
            options["survey"] = mp.Survey(**options["survey"])
        fit = study.fit | ({"folds": self.labels(3)} if study.fit.get("folds") == "labels" else {})
        model = getattr(mp, study.model).from_formula(formula, self.data, **options)
        takes = inspect.signature(model.fit).parameters
        return model.fit(**fit, **{key: value for key, value in study.refit.items() if key in takes})

    def statsmodels_fit(self, formula, frame):
        import statsmodels.api as sm
        import statsmodels.formula.api as smf

        if self.has("survival"):
            *entry, time, event = re.findall(r"\w+", formula.split("~")[0])[1:]
            entry = frame[entry[0]].to_numpy() if entry else None
            return smf.phreg(f"{time} ~{formula.split('~')[1]}", frame, status=frame[event], entry=entry).fit()
        if self.has("gaussian"):
            return smf.ols(formula, frame).fit()
        return smf.glm(formula, frame, family=getattr(sm.families, self.study.options["family"].title())()).fit()

    @cached_property
    def res(self):
        shared = self.shares("options", "respelled") and self.data is self.before.data
        return self.study.alter_result(self.before.res if shared else self.fitted(self.study.terms))

    @cached_property
    def pooled(self):
        """The results with standard errors, which for a selector are its refit."""
        return self.res.refit(**self.study.refit) if self.has("selector") else self.res

    @cached_property
    def new(self):
        return self.with_made_columns(self.frame(self.study.new, 0))

    @cached_property
    def few(self):
        return self.new[self.new.index < 1016]

    @cached_property
    def returning(self):
        return self.with_made_columns(self.frame(self.study.returning))

    def with_made_columns(self, frame):
        """A model makes derived and assigned columns itself, but not mapped ones, and `pool` makes none."""
        if self.has("mapped"):
            return frame.assign(square=frame[self.named("years")] ** 2)
        return frame.assign(square=frame[self.named("bmi")] ** 2) if self.has("made") and self.has("pool") else frame

    def in_batches(self, predict, rows):
        size = self.study.batch or len(rows)
        return pd.concat([predict(rows.iloc[start : start + size]) for start in range(0, len(rows), size)])

    @cached_property
    def people(self):
        """The first row of each subject who counts, with `died` for any of their rows. Found without the package."""
        table, options = self.study.table, self.study.options
        if "subset" in options:
            table = table[table.eval(options["subset"])]
        if "weights" in options or "survey" in options:
            table = table[table.wt > 0]
        return table.assign(died=table.groupby("id").died.transform("max")).drop_duplicates("id")


def in_periods(study, cut):
    """Split each row's follow-up at `cut` after its start. The first part keeps the row's label."""
    table = study.table
    if "entry" not in study.outcome:
        table = table.assign(entry=0.0, exit=table.followed)
    middle = table.entry + cut
    long = table.exit > middle + 1e-6
    first = table.assign(exit=table.exit.mask(long, middle), died=table.died.mask(long, 0))
    later = table.assign(entry=middle)[long]

    def from_zero(rows):
        return rows if "entry" in study.outcome else rows.assign(entry=0.0, exit=rows.followed)

    table = with_rows(first, later).sort_values(["id", "entry"])
    outcome = "Surv(entry, exit, died)"
    return study.but(table=table, new=from_zero(study.new), returning=from_zero(study.returning), outcome=outcome)


def with_rows(table, rows):
    start = max(ADDED, table.index.max() + 1)
    return pd.concat([table, rows.set_axis(start + np.arange(len(rows)))])
