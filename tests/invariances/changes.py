"""Changes to a study that must not matter. `rules` says which outputs a change does alter, and why."""

import copy
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from invariances.settings import Level
from invariances.study import REPLICATES, N, cohort, in_periods, with_rows

import mipenal as mp

# A cell makes at most one change of each table, and all of them at once.
ROWS, COLUMNS = [Level("same rows", "no change")], [Level("same columns", "no change")]
IMPUTATIONS, AFTERWARDS = [Level("same imputations", "no change")], [Level("same afterwards", "no change")]
CHANGES = {"rows": ROWS, "columns": COLUMNS, "imputations": IMPUTATIONS, "afterwards": AFTERWARDS}
WEIGHT_COLUMNS = ["wt", *REPLICATES]
COUNTS = ["ill", "visits", "falls"]
OUTCOME_COLUMNS = [
    "score",
    "grade",
    "ill",
    "visits",
    "falls",
    "cost",
    "ailment",
    "severity",
    "died",
    "followed",
    "exit",
]


def change(table, name, tags=""):
    """Tags: it alters the "layout" of the table that is imputed, the "errors", the "units" drawn, or the "wording"."""
    return lambda function: table.append(Level(name, tags, function))


def naming_subjects(study):
    return study if study.has("periods in groups") else study.but(options={"subject": "id"}, impute={"subject": "id"})


def reopened(thing):
    with tempfile.TemporaryDirectory() as folder:
        thing.save(Path(folder) / "stored")
        return mp.load(Path(folder) / "stored")


@change(AFTERWARDS, "save and load")
def _(study):
    return study.but(alter_result=reopened)


@change(AFTERWARDS, "remove_data")
def _(study):
    def bare(res):
        res = copy.copy(res)
        res.remove_data()
        return pickle.loads(pickle.dumps(res))

    return study.but(alter_result=bare)


@change(ROWS, "split follow-up", "layout, wording, more rows")
def _(study):
    return naming_subjects(in_periods(study, 0.21))


@change(ROWS, "split into groups", "layout, wording, more rows, errors")
def _(study):
    """Without subject=, periods that adjoin within a group are one person's."""
    return in_periods(study, 0.21).but(options={"groups": "id"}, impute={"groups": "id"})


@change(ROWS, "repeat each row", "layout, wording, more rows, errors")
def _(study):
    """Where a count has an exposure or an offset, the two rows share the time at risk and the count."""
    first = second = study.table
    if study.has("rates") and not study.has("no offset"):
        first = first.assign(years=first.years / 2, known=first.known - np.log(2), **first[COUNTS] // 2)
        second = first.assign(**second[COUNTS] - first[COUNTS])
    return naming_subjects(study.but(table=with_rows(first, second).sort_values("id", kind="stable")))


@change(ROWS, "give a frequency", "counted, wording, units")
def _(study):
    return study.but(table=study.table[study.table.alike > 0], options={"frequency": "alike"})


@change(ROWS, "give trials", "counted, wording, units")
def _(study):
    table = study.table[study.table.alike > 0]
    return study.but(table=table.assign(ill=table.ill * table.alike), options={"trials": "alike"})


@change(ROWS, "record a trait once", "wording")
def _(study):
    return study.but(table=study.table.assign(arm=study.table.arm.mask(study.table.id.duplicated())))


@change(ROWS, "add clusters", "errors, units, wording, roles")
def _(study):
    return study.but(options={"groups": "kin"})


@change(ROWS, "name the subjects", "errors, wording, roles")
def _(study):
    return study.but(options={"subject": "id"})


@change(ROWS, "copy into new strata", "layout, wording, twins")
def _(study):
    """The copies stay in their clusters, so they bring no information."""
    twins = study.table.assign(ward=study.table.ward + " wing", id=study.table.id + N)
    return study.but(table=with_rows(study.table, twins))


def strangers(study):
    """Subjects of the same sites, who would move every number if they counted."""
    rows = cohort(48, 3)
    rows = rows.assign(id=rows.id + 2000, dose=rows.dose.clip(0.7, 1.5), score=rows.score + 3, ill=1 - rows.ill)
    return rows if study.has("late entry") else rows.assign(entry=0.0, exit=rows.followed)


@change(ROWS, "pad without weight", "layout, wording, padding")
def _(study):
    return study.but(table=with_rows(study.table, strangers(study).assign(**dict.fromkeys(WEIGHT_COLUMNS, 0.0))))


@change(ROWS, "pad outside the subset", "layout, wording, padding")
def _(study):
    rows = strangers(study).assign(eligible=0)
    if not study.has("design") and not study.has("by impute"):
        rows = rows.assign(wt=np.nan, site=np.nan)
    return study.but(table=with_rows(study.table, rows))


@change(COLUMNS, "respell a term", "wording")
def _(study):
    if study.has("spline"):
        return study.but(respelled={"arm": "C(arm)", "bs(dose, df=3)": "bs(dose, degree=3, df=3)"})
    return study.but(respelled={"arm": "C(arm)", "dose": "np.abs(dose)"})


@change(COLUMNS, "move zero points and references", "wording")
def _(study):
    return study.but(respelled={"bmi": "I(bmi + 50)", "smoker": "I(3 - smoker)", "arm": "C(arm, Treatment('high'))"})


@change(COLUMNS, "move the outcome's reference", "wording")
def _(study):
    return study.but(respelled={"ailment": "C(ailment, levels=['lung', 'none', 'heart'])"})


@change(COLUMNS, "spell out a made column", "wording")
def _(study):
    return study.but(respelled={"square": "I(bmi ** 2)"})


@change(COLUMNS, "standardize the outcome", "wording")
def _(study):
    """The cohort's scores are standardised already, and those of the new rows are not."""
    return study.but(respelled={"score": "standardize(score)"})


@change(COLUMNS, "label the outcome", "layout, wording")
def _(study):
    def labelled(table):
        return pd.Categorical.from_codes(table.ill, ["well", "sick"])

    new = study.new.assign(ill=labelled(study.new).astype(str))
    returning = study.returning.assign(ill=labelled(study.returning))
    return study.but(table=study.table.assign(ill=labelled(study.table)), new=new, returning=returning)


@change(ROWS, "reorder rows", "layout")
def _(study):
    return study.but(table=study.table.sample(frac=1, random_state=0))


@change(COLUMNS, "reorder levels", "layout")
def _(study):
    return study.but(table=study.table.assign(arm=study.table.arm.cat.reorder_categories(["placebo", "high", "low"])))


@change(IMPUTATIONS, "reorder imputations")
def _(study):
    return study.but(alter_data=lambda data: data[::-1])


@change(COLUMNS, "rename columns")
def _(study):
    names = ["bmi", "dose", "arm", "score", "ill", "died", "exit", "wt", "site", "ward", "years", "eligible"]
    return study.but(renamed={name: f"{chr(ord('z') - place)}_{name}" for place, name in enumerate(names)})


@change(COLUMNS, "rescale weights")
def _(study):
    def rescaled(table):
        return table.assign(**{name: 1000 * table[name] for name in WEIGHT_COLUMNS})

    return study.but(table=rescaled(study.table), new=rescaled(study.new), returning=rescaled(study.returning))


@change(IMPUTATIONS, "map an unrelated column")
def _(study):
    """Another program's imputations are made again from every column, so only a constant is unrelated to those."""
    scale = study.has("by impute")
    return study.but(alter_data=lambda data: data.map(lambda frame: frame.assign(unrelated=scale * np.sin(frame.id))))


@change(IMPUTATIONS, "impute with another seed")
def _(study):
    """Validation imputes afresh, so the first draws, which saw every outcome, cannot reach it."""
    return study.but(impute={"rng": 1})


@change(AFTERWARDS, "change held-out outcomes", "new rows only")
def _(study):
    """They are renumbered too, since one who was in the fit must not get back the draws that saw their outcome."""

    def changed(rows):
        outcomes = {name: rows[name].to_numpy()[::-1] for name in OUTCOME_COLUMNS}
        return rows.assign(**outcomes | {"exit": rows.entry + outcomes["followed"], "id": rows.id + 5000})

    return study.but(new=changed(study.new), returning=changed(study.returning))


@change(AFTERWARDS, "predict in another batch", "new rows only")
def _(study):
    return study.but(batch=9, new=study.new.iloc[::-1], returning=study.returning.iloc[::-1])
