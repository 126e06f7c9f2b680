"""Files that once were misread: headers, separators, copies, labels, folders and sizes."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.styles import PatternFill
from pandas.testing import assert_frame_equal

import mipenal as mp
from mipenal.interop.reading import limits

N = 12
GAPS = [1, 4, 6, 9]
COMPLETE = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (N, 2)).round(2), columns=["x", "y"])
ORIGINAL = COMPLETE.assign(x=COMPLETE.x.drop(GAPS))
FRAMES = [ORIGINAL.fillna(COMPLETE + d / 8).round(3) for d in range(1, 4)]


def extended(**extra):
    return [frame.assign(**{name: np.resize(values, N) for name, values in extra.items()}) for frame in FRAMES]


def stacked(frames=FRAMES, marker="imp", start=1):
    return pd.concat([frame.assign(**{marker: d}) for d, frame in enumerate(frames, start)], ignore_index=True)


def save_each(folder, frames=FRAMES, name="imp{}.csv", **options):
    for d, frame in enumerate(frames, 1):
        frame.to_csv(folder / name.format(d), **{"index": False} | options)


def assert_read(data, frames=FRAMES, original=None):
    assert data.m == len(frames)
    assert (data.original is None) == (original is None)
    for found, wanted in zip([*data, data.original], [*frames, original]):
        if wanted is not None:
            assert_frame_equal(found.reset_index(drop=True), wanted, check_dtype=False)


# Headers and separators


def test_mplus_list_of_files(tmp_path):
    frames = extended(z=[np.nan, 2])
    for d, frame in enumerate(frames, 1):
        (tmp_path / f"imp{d}.dat").write_text(frame.to_string(header=False, index=False, na_rep="*", col_space=10))
    (tmp_path / "implist.dat").write_text("imp1.dat\nC:\\study\\imp2.dat\nIMP3.DAT\n")
    for source in (tmp_path / "implist.dat", tmp_path / "imp*.dat", tmp_path):
        assert_read(mp.read_imputed(source, names=["x", "y", "z"]), frames)
    with pytest.raises(ValueError, match="imp1.dat.*no header.*names="):
        mp.read_imputed(tmp_path / "implist.dat")


@pytest.mark.parametrize("names", [["x", "y"], ["imp#", "x", "y"]])
@pytest.mark.parametrize("sep", [",", " "])
def test_blimp_stacked(tmp_path, names, sep):
    table = stacked([ORIGINAL.fillna(999), *FRAMES], start=0)[["imp", "x", "y"]]
    table.to_csv(tmp_path / "a.dat", sep=sep, header=False, index=False)
    assert_read(mp.read_imputed(tmp_path / "a.dat", names=names, na_values=999), original=ORIGINAL)
    with pytest.raises(ValueError, match="no header"):
        mp.read_imputed(tmp_path / "a.dat")


def test_names_do_not_turn_a_header_into_a_subject(tmp_path):
    save_each(tmp_path)
    assert_read(mp.read_imputed(tmp_path, names=["x", "y"]))
    with pytest.raises(ValueError, match="is a header"):
        mp.read_imputed(tmp_path, names=["a", "b"])


@pytest.mark.parametrize("header", [["0", "1"], ["2019", "2020"]])
def test_numbers_can_be_names(tmp_path, header):
    save_each(tmp_path, header=header)
    assert_read(mp.read_imputed(tmp_path), [frame.set_axis(header, axis=1) for frame in FRAMES])


@pytest.mark.parametrize("options", [{}, {"index_label": False, "sep": " "}])
def test_text_alone_with_row_names(tmp_path, options):
    rows = {"a": ["no", "IMP", "no", "yes"], "b": ["low", "high", "low", "low"]}
    frames = [pd.DataFrame(rows, index=["Ann", "Bo", "Cy", "Di"]) for _ in range(2)]
    frames[1].loc["Di", "b"] = "high"
    save_each(tmp_path, frames, index=True, **options)
    assert_frame_equal(mp.read_imputed(tmp_path)[1], frames[1])


@pytest.mark.parametrize("values", [["0|1", "1|1"], ["a;b", "a;c"], ["IMP", "placebo"]])
@pytest.mark.parametrize("quoting", [0, 2])
def test_cells_that_look_like_structure(tmp_path, values, quoting):
    save_each(tmp_path, extended(z=values), quoting=quoting)
    assert_read(mp.read_imputed(tmp_path), extended(z=values))


@pytest.mark.parametrize(("written", "sep"), [(":", ":"), ("::", "::"), (" \t ", r"\s+")])
def test_given_separator(tmp_path, written, sep):
    (tmp_path / "a.txt").write_text(stacked().to_csv(index=False).replace(",", written))
    assert_read(mp.read_imputed(tmp_path / "a.txt", sep=sep))


def test_subject_with_no_values(tmp_path):
    original = ORIGINAL.drop([1, N - 1]).reindex(range(N))
    save_each(tmp_path, [original, *FRAMES])
    assert_read(mp.read_imputed(tmp_path), original=original)


def test_quoted_na(tmp_path):
    frames = extended(region=["NA", "EU"])
    stacked(frames).to_csv(tmp_path / "a.csv", index=False, quoting=2)
    with pytest.warns(mp.DataWarning, match="'region'.*a label"):
        assert_read(mp.read_imputed(tmp_path / "a.csv"), frames)
    assert_read(mp.read_imputed(tmp_path / "a.csv", text="region"), frames)
    assert mp.read_imputed(tmp_path / "a.csv", na_values="NA")[0].region.isna().sum() == N / 2


def test_gap_codes_by_column_spare_the_key(tmp_path):
    table = stacked(extended(key=range(990, 1002), z=[999, 1], w=["refused", "2"]))
    table.to_csv(tmp_path / "a.csv", index=False)
    first = mp.read_imputed(tmp_path / "a.csv", id="key", na_values=[999, "refused"])[0]
    assert first.loc[999].tolist()[2:] == [1, 2]
    assert first.isna().sum().tolist() == [0, 0, 6, 6]
    first = mp.read_imputed(tmp_path / "a.csv", na_values={"z": "999.0"})[0]
    assert first.isna().sum().tolist() == [0, 0, 0, 6, 0]
    with pytest.raises(ValueError, match="Did you mean 'key'"):
        mp.read_imputed(tmp_path / "a.csv", na_values={"keys": 1})


# What counts as an imputation


@pytest.mark.parametrize("codes", [[-9, -8, -9, -9], [999] * 4, [-1, -2, -1, -3]])
def test_original_with_codes(tmp_path, codes):
    coded = ORIGINAL.copy()
    coded.loc[GAPS, "x"] = codes
    save_each(tmp_path, [*FRAMES, coded])
    with pytest.warns(mp.DataWarning, match="imp4.csv.*taken for the original"):
        assert_read(mp.read_imputed(tmp_path), original=ORIGINAL)
    with pytest.warns(mp.DataWarning, match="Block 0 is taken for the original"):
        assert_read(mp.ImputedData.from_long(stacked([coded, *FRAMES], start=0)), original=ORIGINAL)


def test_other_formats_and_copies(tmp_path):
    save_each(tmp_path)
    save_each(tmp_path, name="imp{}.csv.gz")
    for d, frame in enumerate(FRAMES, 1):
        frame.astype("float32").to_stata(tmp_path / f"imp{d}.dta", write_index=False)
    assert_read(mp.read_imputed(tmp_path))
    FRAMES[0].to_csv(tmp_path / "imp1 - Copy.csv", index=False)
    with pytest.warns(mp.DataWarning, match="Copy.csv.*counts twice"):
        mp.read_imputed(tmp_path)


def test_hidden_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for d, frame in enumerate([*FRAMES, COMPLETE]):
            frame.to_excel(book, sheet_name=f"m{d}", index=False)
        book.sheets["m3"].sheet_state = "hidden"
    with pytest.warns(mp.DataWarning, match="hidden sheet 'm3'.*left out"):
        assert_read(mp.read_imputed(tmp_path / "a.xlsx"))
    assert_read(mp.read_imputed(tmp_path / "a.xlsx", sheet=["m0", "m3"]), [FRAMES[0], COMPLETE])


@pytest.mark.parametrize("m", [2, 3])
def test_one_blank_cell_does_not_make_an_original(tmp_path, m):
    frames = [frame.copy() for frame in FRAMES[:m]]
    frames[1].loc[2, "y"] = np.nan
    save_each(tmp_path, frames)
    with pytest.warns(mp.DataWarning, match="'y'.*imp2.csv"):
        assert_read(mp.read_imputed(tmp_path), frames)


def test_folders_pass_over_strays(tmp_path):
    save_each(tmp_path, name="imp{}.csv.gz")
    for stray in ("~$imp1.xlsx", "._imp1.csv.gz"):
        (tmp_path / stray).write_bytes(bytes(100))
    (tmp_path / "old.csv").mkdir()
    assert_read(mp.read_imputed(tmp_path))
    assert_read(mp.read_imputed(tmp_path / "*"))


# Layouts


@pytest.mark.parametrize("marker", ["_Imputat", "_imp", "X_Imputation_", "IMPUTATI"])
def test_respelled_markers(marker):
    assert_read(mp.ImputedData.from_long(stacked(marker=marker)))


def test_stata_without_block_zero():
    flong = stacked(extended(_mi_id=range(1, N + 1)), "_mi_m")
    assert_read(mp.ImputedData.from_long(flong))
    with pytest.warns(mp.DataWarning, match="only the incomplete"):
        mp.ImputedData.from_long(flong[(flong._mi_id - 1).isin(GAPS)])


def test_a_variable_called_imp():
    frames = extended(imp=[0, 1])
    original = frames[0].assign(x=ORIGINAL.x)
    wide = original.assign(**{f"_{d}_x": frame.x for d, frame in enumerate(frames, 1)})
    assert_read(mp.ImputedData.from_long(wide), frames, original)
    never_imputed = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2))).assign(imp=[1, 2] * 20)
    with pytest.warns(mp.DataWarning, match="ordinary variable"):
        mp.ImputedData.from_long(never_imputed)


def test_to_long_refuses_columns_with_levels():
    data = mp.ImputedData([pd.concat({"a": frame}, axis=1) for frame in FRAMES])
    with pytest.raises(ValueError, match="several levels"):
        data.to_long()


# Types and labels


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_repeated_and_lacking_labels(tmp_path, suffix):
    write = getattr(pyreadstat, f"write_{suffix}")
    path = str(tmp_path / f"a.{suffix}")
    table = stacked(extended(g=[1.0, 2, 3]))
    write(table, path, variable_value_labels={"g": {1: "North", 2: "Other", 3: "Other"}})
    with pytest.warns(mp.DataWarning, match="one label for several"):
        assert mp.read_imputed(path)[0].g.tolist()[:3] == ["North", "Other (2)", "Other (3)"]
    table.loc[0, "g"] = 1.4
    write(table, path, variable_value_labels={"g": {1: "a", 2: "b", 3: "c"}})
    with pytest.warns(mp.DataWarning, match="none for the imputed 1.4"):
        assert mp.read_imputed(path)[0].g[0] == 1.4


def test_label_that_only_an_imputation_uses(tmp_path):
    wide = pd.DataFrame({"g": [1, 2, np.nan], "_1_g": [1, 2, 3], "_2_g": [1, 2, 1]})
    wide.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"g": {1: "a", 2: "b", 3: "c"}})
    assert mp.read_imputed(tmp_path / "a.dta")[0].g.tolist() == ["a", "b", "c"]


def test_dates_and_years(tmp_path):
    days = pd.to_datetime(["2020-03-01", "2021-01-01"])
    table = stacked(extended(day=days, year=days))
    table.to_excel(tmp_path / "a.xlsx", index=False)
    table.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"day": "td", "year": "ty"})
    assert mp.read_imputed(tmp_path / "a.xlsx")[0].day.tolist()[:2] == list(days)
    first = mp.read_imputed(tmp_path / "a.dta")[0]
    assert first.day.tolist()[:2] == list(days)
    assert first.year.tolist()[:2] == [2020, 2021]


def test_one_impossible_date(tmp_path):
    table = stacked(extended(good=[86400.0], bad=[86400.0, 6e12, 86400.0]))
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_format={"good": "DATETIME20", "bad": "DATETIME20"})
    with pytest.warns(mp.DataWarning, match="'bad'.*row 2"):
        first = mp.read_imputed(tmp_path / "a.sav", encoding="latin_1")[0]
    assert first.good[0] == pd.Timestamp("1582-10-15")
    assert first.bad[1] == 6e12


def test_formulas_that_were_never_computed(tmp_path):
    stacked(extended(square=["=A2^2"])).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.warns(mp.DataWarning, match="'square'.*never computed"):
        mp.read_imputed(tmp_path / "a.xlsx")


def test_encoding_of_old_stata_files(tmp_path):
    stored = "Омск".encode("cp1251").decode("latin-1")
    table = stacked(extended(town=[stored], g=[1]))
    table.to_stata(tmp_path / "a.dta", write_index=False, version=114, value_labels={"g": {1: stored}})
    first = mp.read_imputed(tmp_path / "a.dta", encoding="cp1251")[0]
    assert first.town[0] == first.g[0] == "Омск"


# Size and damage


@pytest.mark.parametrize("content", [gzip.compress(b"imp,x\n1,2\n" * 9)[:-12], b"imp,x\n1,2\n"], ids=["cut", "plain"])
def test_damaged_gzip_is_named(tmp_path, content):
    (tmp_path / "a.csv.gz").write_bytes(content)
    with pytest.raises(ValueError, match="Cannot unpack a.csv.gz"):
        mp.read_imputed(tmp_path / "a.csv.gz")


@pytest.mark.parametrize(
    ("limit", "name"),
    [("LINES", "a.csv"), ("LINE_BYTES", "a.csv"), ("COLUMNS", "a.csv"), ("SHEET_ROWS", "a.xlsx")],
)
def test_limits_name_the_file(tmp_path, monkeypatch, limit, name):
    stacked().to_csv(tmp_path / "a.csv", index=False)
    stacked().to_excel(tmp_path / "a.xlsx", index=False)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match=f"{name} is past the limit of 2 "):
        mp.read_imputed(tmp_path / name)


def test_packed_spss_file_is_measured_unpacked(tmp_path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame({"imp": np.ones(50_000)}), str(tmp_path / "a.zsav"), compress=True)
    monkeypatch.setattr(limits, "BINARY_BYTES", 100_000)
    with pytest.raises(ValueError, match="a.zsav is past the limit of 100,000 unpacked"):
        mp.read_imputed(tmp_path / "a.zsav")


CAPPED = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (3_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import mipenal
for path in sys.argv[1:]:
    try:
        print(mipenal.read_imputed(path))
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
def test_huge_files_under_a_cap_on_memory_and_time(tmp_path):
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2_500_000) * 600)
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(6_000_000_000)
    stacked().to_excel(tmp_path / "far.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "far.xlsx")
    book.active["XFD50000"].fill = PatternFill("solid", fgColor="FFFF00")
    book.save(tmp_path / "far.xlsx")
    book.active["XFD1"] = "note"
    for line in range(1, 7000):
        book.active.cell(line, 1, 1)
    book.save(tmp_path / "wide.xlsx")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("xl/sharedStrings.xml", "")
        archive.infolist()[0].file_size = 2_000_000_000  # as its directory will declare
    names = ["far.xlsx", "packed.csv.gz", "sparse.csv", "wide.xlsx", "packed.xlsx"]
    command = [sys.executable, "-c", CAPPED, *(str(tmp_path / name) for name in names)]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    far, *refusals = run.stdout.splitlines()
    assert "3 imputations of 12" in far
    assert [line.split(" is past the limit")[0].split()[-1] for line in refusals] == names[1:]


def test_long_negative_integers_keep_their_digits(tmp_path):
    save_each(tmp_path, extended(z=[-(10**17) - 1]))
    assert mp.read_imputed(tmp_path)[0].z.tolist() == [-(10**17) - 1] * N


def test_codes_with_a_comma_beside_numbers_with_a_point_are_questioned(tmp_path):
    frames = extended(drugs=["1,2", "3", "1,10"])
    stacked(frames).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(mp.DataWarning, match=r"'1,2' in line 2 is read as a number.*text=\['drugs'\]"):
        mp.read_imputed(tmp_path / "a.csv")
    assert_read(mp.read_imputed(tmp_path / "a.csv", text=["drugs"]), frames)


@pytest.mark.parametrize("blanks", [[0], [0, 2, 3, 5, 7, 8]])
@pytest.mark.parametrize("varies", [False, True])
def test_an_original_may_have_codes_in_one_column_and_blanks_in_another(tmp_path, blanks, varies):
    original = ORIGINAL.assign(y=ORIGINAL.y.drop(blanks))
    frames = [frame.assign(y=original.y.fillna(1 + d * varies)) for d, frame in enumerate(FRAMES)]
    stacked([original.fillna({"x": -9}), *frames], ".imp", start=0).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(mp.DataWarning, match=r"taken for the original.*na_values=\[-9") as caught:
        assert_read(mp.read_imputed(tmp_path / "a.csv"), frames, original)
    assert len(caught) == 1
