"""What a user can read from a study. Each output returns numbers and text, which a change must leave as they are.

Where the truth is "known" without the package, as for counts, the output asserts it instead.
"""

import copy
import re

import numpy as np
import pandas as pd
from invariances.settings import Level
from invariances.study import ADDED, HORIZON

import mipenal as mp

OUTPUTS = []


def output(name, tags=""):
    """Tags say what it rests on: the "fit", the "filled" cells, "variances", "refilling" gaps, "dealing" subjects at
    random, "words", the subjects' "records", or the "whole fit" and no single coefficient. Some are the same for
    "any reference" level of the outcome. A "quick" one is read in every study that has it."""
    return lambda function: OUTPUTS.append(Level(name, tags, function))


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split() if hasattr(thing, name)}


def first_rows(values):
    return values[values.index < ADDED].dropna()


def factor(run):
    """The variable of the margins. A selector may have dropped the treatment."""
    chosen = " ".join(map(run.restored, run.pooled.params.index))
    return run.named(next(name for name in ("arm", "bmi", "dose", "smoker") if name in chosen))


def values(run):
    return None if "arm" in factor(run) else [0.8, 1]


@output("estimates", "fit, filled, quick")
def _(run):
    found = attributes(run.res, "params selection_probability adaptive_weights converged dispersion")
    return found | {"selected": set(map(run.restored, run.res.selected)) if run.has("selector") else None}


@output("standard errors", "fit, filled, variances, quick, refitted")
def _(run):
    pooled = run.pooled
    names = "bse tvalues pvalues df df_model df_resid df_complete df_method dispersion thresholds"
    names += " fmi riv mc_error average_fmi cov_within cov_between"
    tables = [pooled.summary_frame(exponentiate=False, alpha=0.1), pooled.conf_int(alpha=0.1), pooled.cov_params()]
    tables.append(pooled.params_by_imputation.max())
    return (
        attributes(pooled, names),
        tables,
        pooled.imputations_needed(cv=0.1) if run.has("gaps") else None,
    )


@output("selection", "fit, filled, variances, of selectors")
def _(run):
    found = attributes(run.res, "effects tests steps")
    if run.has("relaxed"):
        found = found, run.res.phi, run.res.path.scores_by_phi.to_numpy()
    return found, run.res.summary_frame(exponentiate=False, alpha=0.1)


@output("tests", "fit, filled, variances, refitted")
def _(run):
    pooled = run.pooled
    total = np.ones((1, len(pooled.params)))
    joint = [pooled.wald_test(total, method="D2"), pooled.f_test(total, method="D1")]
    combined = pooled.t_test(total, exponentiate=False).summary_frame()
    terms = [pooled.wald_test_terms(method=method) for method in ("D1", "D2")]
    return terms, [(test.summary_frame(), test.fvalue) for test in joint], combined.to_numpy()


@output("nested tests", "fit, filled, variances, records, any reference")
def _(run):
    smaller = run.fitted(run.study.terms[1:])
    return run.res.compare_test(smaller, method="D1").summary_frame()


@output("likelihood ratios", "fit, filled, variances, records, any reference")
def _(run):
    smaller = run.fitted(run.study.terms[1:])
    methods = ["D3"] if run.has("pool") else ["D3", "D4"]
    return [run.res.compare_test(smaller, method=method).summary_frame() for method in methods]


@output("proportional hazards", "fit, filled, variances, records, of survival, refitted")
def _(run):
    return run.pooled.test_proportional_hazards()


@output("proportional odds", "fit, filled, variances, records, refitted")
def _(run):
    return [run.pooled.test_proportional_odds(method=method) for method in ("D1", "D2")]


@output("fitted values", "fit, filled, records, whole fit, any reference")
def _(run):
    return first_rows(run.res.predict()), first_rows(run.res.fittedvalues)


@output("residuals", "fit, filled, records")
def _(run):
    return first_rows(run.res.resid), first_rows(run.res.resid_response), attributes(run.pooled, "rsquared")


@output("predictions", "fit, filled, new rows, whole fit, any reference")
def _(run):
    return run.in_batches(run.res.predict, run.few)


@output("prediction intervals", "fit, filled, variances, new rows, intervals, refitted, any reference")
def _(run):
    def intervals(rows):
        found = run.pooled.get_prediction(rows, **run.at_times)
        means = [found.predicted_mean, found.se_mean]
        if run.has("levels"):
            means = [part.stack() for part in means]
        return pd.concat([found.summary_frame(alpha=0.1), means[0].rename("mean"), means[1].rename("se")], axis=1)

    return run.in_batches(intervals, run.few)


@output("predictions with gaps", "fit, filled, refilling, records, new rows")
def _(run):
    return run.in_batches(lambda rows: run.res.predict(rows, rng=1), run.returning)


@output("gaps without the data", "fit, filled, refilling, records, new rows")
def _(run):
    shared = copy.copy(run.res).remove_data(fill=True)
    return run.in_batches(lambda rows: shared.predict(rows, rng=1), run.returning)


@output("predictions out of range", "fit, filled, new rows")
def _(run):
    return run.res.predict(run.few.assign(**{run.named("dose"): 9.0}))


@output("curves", "fit, filled, new rows, of survival, whole fit")
def _(run):
    return run.in_batches(lambda rows: run.res.predict(rows, times=[0.3, HORIZON]), run.few)


@output("equation", "fit, filled, new rows, published")
def _(run):
    times = [HORIZON] if run.has("survival") else None
    equation = run.res.equation(times, labels={run.named("dose"): "Daily amount"}, digits=4)
    program = {}
    exec(equation.code, program)

    def predicted(rows):
        found = [program["predict"](row, *times or ()) for row in rows.to_dict("records")]
        expected = run.res.predict(rows, **{"times": times} if times else {})
        found = pd.DataFrame(found, rows.index)  # with a column for each level, if it has any
        assert np.allclose(np.ravel(found), np.ravel(expected), rtol=1e-8), "the equation and predict differ"
        return found

    return run.in_batches(predicted, run.few), equation.summary_frame().coef


@output("margins", "fit, filled, records, marginal, refitted, any reference")
def _(run):
    means = run.pooled.marginal_means(factor(run), values=values(run), **run.at_horizon)
    ratios = run.pooled.marginal_means(factor(run), values(run), contrast="difference", **run.at_horizon)
    return means.params.to_dict() if values(run) is None else means.params.sort_index().tolist(), ratios.params


@output("slopes", "fit, filled, records, marginal, refitted")
def _(run):
    slopes = run.pooled.get_margeff(variables=None, **run.at_horizon).params
    assert "titre" in slopes or "np.log(titre)" not in run.pooled.params, "a smooth term has no slope"
    return slopes


@output("errors of margins", "fit, filled, variances, records, marginal, intervals, refitted, any reference")
def _(run):
    means = run.pooled.marginal_means(factor(run), values(run), **run.at_horizon)
    if run.has("binary") or run.has("survival") or run.has("levels"):
        limits = means.conf_int(alpha=1e-9).to_numpy()
        assert limits.min() >= 0 and limits.max() <= 1, "an interval of a risk leaves 0 to 1"
    return means.summary_frame(), means.report_table().summary_frame()


def measures(check, column):
    return check.summary_frame()[column]


def threshold(run):
    return 0.3 if run.has("binary") or run.has("levels") else None


def held_out(run, check):
    """Each prediction against the others of its fold. Cox's have no fixed zero, and a count is that of a row's time."""
    found = check.predictions.xs(0, level="repeat")
    found = found[found.index < ADDED]
    predicted = found.filter(regex="prediction$")  # a column for each level, if there are any
    means = predicted.groupby(found.fold).transform("mean")
    return predicted / means if run.has("rates") else predicted - means


@output("apparent performance", "fit, filled, records, scores, whole fit, any reference")
def _(run):
    return measures(run.res.performance(), "estimate")


@output("intervals of performance", "fit, filled, variances, records, scores")
def _(run):
    return run.res.performance(threshold=threshold(run)).report_table().summary_frame()


@output("paired performance", "fit, filled, variances, records, scores")
def _(run):
    smaller = run.fitted(run.study.terms[:-1]) if run.has("pooled") else run.res
    found = [res.performance(threshold=threshold(run)) for res in (run.res, smaller)]
    return found[0].compare(other=found[1], names=("All terms", "Fewer")).summary_frame()


@output("performance on others", "fit, filled, scores")
def _(run):
    return measures(run.res.performance(new_data=run.new, rng=1), "estimate")


@output("performance by a horizon", "fit, filled, scores, of survival")
def _(run):
    return measures(run.res.performance(run.new, horizon=HORIZON, threshold=[0.2, 0.4]), "estimate")


@output("validation", "fit, refilling, records, scores, resampling")
def _(run):
    check = run.res.validate(method="cv", folds=run.labels(2), repeats=1, rng=0)
    return measures(check, "validated"), attributes(check, "failed failures resamples selection_frequency")


@output("validation as imputed", "fit, filled, records, scores, resampling, whole fit")
def _(run):
    options = {"refit": True, "repeats": 1} if run.has("selector") else {"repeats": 2}
    check = run.res.validate(
        folds=run.labels(2), reimpute=False, complete_at_use=True, threshold=threshold(run), rng=0, **options
    )
    assert not re.search("repeated (2 times|twice)", check.methods_text()), "fixed folds are said to be repeated"
    return measures(check, "validated"), check.failed, held_out(run, check)


@output("bootstrap", "fit, filled, variances, refilling, dealing, records, scores, resampling")
def _(run):
    check = run.res.validate("bootstrap", bootstraps=3 if run.has("ABSLOPE") else 1, rng=0)  # its rounds may cycle
    return check.summary_frame(), check.failed


@output("splitting", "fit, variances, refilling, dealing, records, of selectors, resampling")
def _(run):
    split = run.res.split_inference(splits=1, rng=0)
    return split.summary_frame(), attributes(split, "failed splits frequency pvalues_by_split")


@output("own imputations", "records, known")
def _(run):
    """A subject has one body mass, however many rows."""
    most = [frame[run.named("bmi")].groupby(run.study.table.id).nunique().max() for frame in run.res.imputations]
    assert max(most) == 1, "a subject's rows were filled with different values"


@output("journal table", "fit, filled, variances")
def _(run):
    return run.res.report_table(exponentiate=None, alpha=0.1).summary_frame().drop(columns="label")


@output("unadjusted table", "fit, filled, variances, records, refitted")
def _(run):
    per = {run.named("bmi"): "sd"} if run.has("pooled") else None
    return run.pooled.report_table(per=per, unadjusted=True).summary_frame().drop(columns="label")


@output("comparison", "fit, filled, variances, refitted")
def _(run):
    both = mp.compare({"first": run.res, "second": run.pooled}, exponentiate=False, alpha=0.1)
    journal = both.report_table().summary_frame()["second"].estimate.dropna()
    estimates = run.pooled.report_table().summary_frame().filter(like="estimate").stack().dropna()
    alone = estimates.set_axis([column.replace("estimate", row) for row, column in estimates.index])
    shared = journal.index.intersection(alone.index)
    assert np.allclose(journal[shared], alone[shared]), "two journal tables of one fit differ in scale"
    return both.summary_frame(), both.selected


def table_one(run, columns, **more):
    options = {key: value for key, value in run.study.options.items() if key in ("weights", "survey", "subset")}
    if "survey" in options:
        options["survey"] = mp.Survey(**run.named(options["survey"]))
    if "subject" in run.study.options:
        options["subject"] = "id"
    if "frequency" in run.study.options:
        options |= {"frequency": "alike"}
    return mp.table_one(run.data, columns=run.named(columns), **run.named(options | more))


@output("table 1", "filled, describes")
def _(run):
    return table_one(run, ["bmi", "smoker", "dose"], by="arm", medians=["dose"]).summary_frame()


@output("counts of table 1", "counts of people, describes, known")
def _(run):
    table = table_one(run, ["arm", "bmi"])
    found = table.summary_frame()
    assert not (run.has("imputations") and "who have a value" in " ".join(table.notes)), "it denies the imputation"
    counts = found.Overall.n[run.named("arm")].dropna().to_dict()
    assert counts == run.people.arm.value_counts().to_dict(), f"Table 1 counts {counts} of {len(run.people)}"
    if run.has("drawn") or run.has("list with original"):
        missing = found.loc[(run.named("bmi"), ""), ("missing", "")]
        assert missing == run.people.bmi.isna().sum(), f"Table 1 has {missing} gaps"


def stated(text, noun):
    return {int(number.replace(",", "")) for number in re.findall(rf"(\d[\d,]*) {noun}", text)}


@output("counts", "counts of people, known")
def _(run):
    text, table, people = run.res.methods_text(), run.res.report_table(), run.people
    headed = {int(count) for label, count in run.res.summary().facts.items() if label == "Subjects"}
    subjects = stated(text.split(". ")[0], "subjects") | headed
    unnamed = "subject" not in run.study.options and ("groups" in run.study.options or "entry" in run.study.outcome)
    assert subjects == {len(people)} or (unnamed and not subjects), f"{subjects} subjects, of {len(people)}"
    if run.has("survival"):
        assert stated(text, "events") == {people.died.sum()}, f"{stated(text, 'events')} events"
    frame = table.summary_frame()
    if "n" in frame and len(arms := frame.n[frame.label.isin(people.arm.cat.categories)].dropna()):
        assert sorted(arms) == sorted(people.arm.value_counts()), f"the arms count {arms.tolist()}"
        if run.has("survival"):
            assert frame.events[arms.index].sum() == people.died.sum(), "the arms' events do not add up"


@output("shares of gaps", "counts of people, known")
def _(run):
    found = re.search(rf"{run.named('bmi')} \(([\d.]+)%\)", run.res.methods_text())
    assert found and found[1] == f"{100 * run.people.bmi.isna().mean():.1f}", f"the share of gaps is {found}"


@output("sentences", "fit, filled, variances, words")
def _(run):
    text = run.res.methods_text(labels={run.named("dose"): "Daily amount"})
    reports = [run.res.summary(), run.res.report_table(labels={run.named("dose"): "Daily amount"})]
    return text, [(report.title, report.facts, report.notes) for report in reports]


@output("words for a paper", "known")
def _(run):
    paper = f"{run.res.methods_text()} {run.res.report_table()}"
    code = re.findall(r"Surv\(|np\.|\b[a-z_]{2,}=[^=]", paper)
    assert not code, f"a paper holds code: {code}"
    assert not (run.has("by impute") and run.study.model != "pool" and "[State" in paper), "the imputation is forgotten"
    if run.has("risk ratios"):
        names = set(re.findall("(risk|rate) ratio", f"{paper} {run.res.summary(exponentiate=True)}".lower()))
        assert len(names) == 1, f"one fit has the names {names}"


@output("drawn curves", "fit, filled, of survival")
def _(run):
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    run.res.plot_survival(run.few.loc[[1000]], ax=ax, **{"alpha": 0.1} if run.has("pooled") else {})
    time, survival = ax.lines[0].get_data()
    return survival[np.searchsorted(time, HORIZON, side="right") - 1]
