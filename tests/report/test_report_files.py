"""Files appear whole or not at all, and they open and print."""

import errno
import os
import re
import stat
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from pathlib import Path
from xml.etree import ElementTree

import docx
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mipenal as mp

RNG = np.random.default_rng(0)
ODD = "a\x00b\x07c\x1b"
FRAME = pd.DataFrame({"y": RNG.normal(size=40), "x": RNG.normal(size=40), "g": [ODD, "A"] * 20})
RESULT = mp.PooledGLM.from_formula("y ~ x + g", FRAME).fit()
WIDE = pd.DataFrame(RNG.normal(size=(2, 70)), index=["a", "b"]).add_prefix("visit ")


def figure(text="10⁹/L"):
    drawn = Figure(figsize=(1, 1))
    drawn.text(0, 0, text)
    return drawn


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("failure", ["drawing", "a folder", "read-only", "in use"])
def test_a_report_and_its_figures_change_together(failure, tmp_path, monkeypatch):
    path, second = tmp_path / "a.md", tmp_path / "a-figure-2.png"
    mp.save_report(["old", figure("old")], path)
    items = ["new", figure(), figure(r"$\nonsense$" if failure == "drawing" else "")]
    if failure == "a folder":
        second.mkdir()
    elif failure == "read-only":
        path.chmod(0o444)
    elif failure == "in use":  # as on Windows, while another program has it open
        replace = Path.replace

        def refuse(source, target):
            if target.name == path.name:
                raise PermissionError(errno.EACCES, "In use", str(source), None, str(target))
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", refuse)
    before = contents(tmp_path)
    with pytest.raises(ValueError if failure == "drawing" else OSError) as caught:
        mp.save_report(items, path)
    assert contents(tmp_path) == before and ".tmp" not in str(caught.value)
    assert failure == "drawing" or caught.value.filename == str(second if failure == "a folder" else path)


def test_saving_again_leaves_only_the_new_files(tmp_path):
    for text in ("old", "new"):
        mp.save_report([text, figure(text)], tmp_path / "a.md")
    assert sorted(contents(tmp_path)) == ["a-figure-1.png", "a.md"] and b"new" in contents(tmp_path)["a.md"]


def test_save_spares_a_read_only_file_and_names_the_users(tmp_path, monkeypatch):
    path = tmp_path / "a.pickle"
    path.write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only.*a.pickle"):
        RESULT.save(path)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space.*b.pickle"):
        RESULT.save(tmp_path / "b.pickle")
    assert contents(tmp_path) == {"a.pickle": b"old"}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs a named pipe")
def test_a_pipe_is_written_to_and_stays(tmp_path):
    os.mkfifo(pipe := tmp_path / "a.txt")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        mp.save_report("text", pipe)
        assert reader.read() == b"text\n" and stat.S_ISFIFO(pipe.stat().st_mode)


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("10⁻¹²/L", r"10\textsuperscript{$-$12}/L"),
        ("SpO₂ ≠ Λ", r"SpO\textsubscript{2} $\ne$ $\Lambda$"),
        ("℃ ↑ ‰", r"{\textdegree{}C} $\uparrow$ {\textperthousand}"),
        ("x\u0304 β\u0302 Ⅳ", r"\={x} $\hat{\beta}$ IV"),
        ("1⅓", r"1$\frac{1}{3}$"),
        ("e\u0301 ź ą", r"é \'{z} {\fontencoding{T1}\selectfont\k{a}}"),
    ],
)
def test_latex_spells_medical_labels(label, latex):
    assert latex in RESULT.report_table(labels={"x": label}).as_latex()


def test_latex_says_which_letters_it_lacks():
    with pytest.warns(mp.DataWarning, match="no letters for '年'.*LuaLaTeX"):
        assert "[U+5E74]" in RESULT.report_table(labels={"x": "年"}).as_latex()


def test_a_wide_table_goes_on_in_parts_that_fit(tmp_path):
    expected = [f"visit {k}" for k in range(70)]
    mp.save_report([WIDE, "text"], tmp_path / "a.docx")
    paper = docx.Document(tmp_path / "a.docx")
    assert [cell.text for table in paper.tables for cell in table.rows[0].cells[1:]] == expected
    values = [float(cell.text) for table in paper.tables for cell in table.rows[2].cells[1:]]
    assert values == pytest.approx(WIDE.loc["b"].tolist(), abs=5e-4)
    sideways, upright = paper.sections
    assert sideways.page_width == upright.page_height > upright.page_width
    for table in paper.tables:
        assert table.rows[2].cells[0].text == "b" and table.columns[1].width.pt > 30
        assert sum(column.width.inches for column in table.columns) == pytest.approx(9, abs=0.02)
    assert abs(datetime.now(timezone.utc) - paper.core_properties.created.replace(tzinfo=timezone.utc)).days == 0

    mp.save_report(WIDE, tmp_path / "a.tex")
    source = (tmp_path / "a.tex").read_text()
    assert re.findall(r"visit \d+", source) == expected
    assert max(map(len, re.findall(r"\\begin\{longtable\}\{([lr]+)\}", source))) <= 13


def test_parts_of_a_table_keep_their_spans(tmp_path):
    table = mp.table_one(FRAME[["y"]].assign(site=[f"hospital {k % 10}" for k in range(40)]), by="site")
    table.save(tmp_path / "a.docx")
    parts = docx.Document(tmp_path / "a.docx").tables
    pairs = [(above.text, cell.text) for part in parts for above, cell in zip(part.rows[0].cells, part.rows[1].cells)]
    assert len(parts) > 1 and [above for above, text in pairs if text.startswith("hospital")] == ["site"] * 10
    assert sum(above == "site" for above, _ in pairs) == 10


@pytest.mark.parametrize("suffix", ["csv", "html", "md", "txt", "tex"])
def test_control_characters_are_spelled_out(suffix, tmp_path):
    summary = mp.Summary(ODD, {ODD: ODD}, RESULT.summary().tables, [ODD])
    summary.save(tmp_path / f"a.{suffix}")
    text = (tmp_path / f"a.{suffix}").read_text("utf-8")
    assert not re.search("[\x00-\x09\x0b-\x1f]", text) and text.count("x07") == 5


def test_plots_open_as_svg_and_hold_truetype_fonts(tmp_path):
    drawn = RESULT.plot(labels={"y": ODD, "x": ODD})
    drawn.savefig(tmp_path / "a.svg")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    drawn.savefig(tmp_path / "a.pdf")
    before = matplotlib.rcParams["pdf.fonttype"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: mp.save_report(figure(), tmp_path / name), ["b.tex", "c.tex"]))
    assert matplotlib.rcParams["pdf.fonttype"] == before == 3
    for name in ("a.pdf", "b-figure-1.pdf", "c-figure-1.pdf"):
        assert b"/FontFile2" in contents(tmp_path)[name] and b"/Type3" not in contents(tmp_path)[name]
