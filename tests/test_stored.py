"""Pickles written by earlier releases still open, and give the numbers that they gave then."""

import lzma
import pickle
from pathlib import Path

import pytest

import mipenal as mp


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("stored").glob("*.xz")), ids=lambda path: path.name)
def test_stored_results_open_whole(path):
    stored = pickle.loads(lzma.decompress(path.read_bytes()))
    table = stored["others"][0][0].original
    for res, params, predicted in stored["fits"]:
        assert res.params.to_dict() == pytest.approx(params)
        assert res.predict(table.dropna()).tolist() == pytest.approx(predicted)
        assert res.predict(table).notna().all() and "Intercept" in str(res.summary())
        if isinstance(res, mp.SelectionResults):
            assert res.refit().m == 2 and res.split_inference(1, rng=0).failed == 0 and res.plot().axes
    for item, names in stored["others"]:
        assert [row[0] for row in item.summary().tables[0].rows] == names
