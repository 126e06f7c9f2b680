"""What tables and sentences count where people have several visits."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp


def visits():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(np.arange(60), 3), "season": np.tile(["a", "b", "c"], 60)})
    return table.assign(x=rng.normal(size=180), y=rng.normal(size=180))


def test_the_order_of_visits_does_not_change_a_table_of_estimates():
    tables = [
        str(mp.PooledGLM.from_formula("y ~ season", frame, subject="id").fit().report_table())
        for frame in (visits(), visits().sample(frac=1, random_state=0))
    ]
    assert tables[0] == tables[1] and "not counted for season" in " ".join(tables[0].split())


def test_a_subset_that_varies_has_no_more_clusters_than_subjects():
    table = visits()
    frames = [table.assign(x=np.where(inside, 1.0, -1.0)) for inside in (table.id < 40, table.id >= 16)]
    text = mp.PooledGLM.from_formula("y ~ season", frames, subject="id", subset="x > 0").fit().methods_text()
    assert "on average 42 subjects (those" in text and "clustering within subjects" in text


def test_an_empty_table_one_says_why():
    with pytest.raises(ValueError, match="change within subjects: season, x and y"):
        mp.table_one(visits(), subject="id")


def test_the_share_of_people_whom_an_imputed_value_included_is_stated():
    table = visits().assign(x=1.0)
    gaps = table.assign(x=table.x.mask(table.index < 44))
    data = mp.ImputedData([gaps.fillna(1), gaps.fillna(2)], original=gaps)
    text = mp.PooledGLM.from_formula("y ~ season", data, subject="id", subset="x > 0").fit().methods_text()
    assert "an imputed value of x (25.0%)" in text
