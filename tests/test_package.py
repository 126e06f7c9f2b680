import re
import shutil
import subprocess
import sys
from pathlib import Path

import docx
import pytest

import mipenal as mp

ROOT = Path(__file__).parents[1]


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, check=False)


def test_quickstart_prints_a_table(tmp_path):
    run = python("-W", "error::UserWarning", ROOT / "examples" / "quickstart.py", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert all(heading in run.stdout for heading in ["coef", "std err", "P>|t|", "[0.025", "fmi"])


def test_the_full_analysis_writes_its_report(tmp_path):
    script = ROOT / "examples" / "nhefs_report.py"
    run = python("-W", "error::UserWarning", script, "out", "--imputations=3", "--splits=1", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert len(list(tmp_path.glob("out/*.png"))) == 9 and "odds ratio" in (tmp_path / "out/model.tex").read_text()


@pytest.mark.parametrize(
    ("script", "tables", "figures", "words"),
    [
        ("survival_cohort", 3, 2, "Hazard ratio"),
        ("school_survey", 4, 1, "primary sampling units"),
    ],
)
def test_a_study_goes_from_its_table_to_word(script, tables, figures, words, tmp_path):
    run = python("-W", "error::UserWarning", ROOT / "examples" / f"{script}.py", "paper.docx", "--quick", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    paper = docx.Document(tmp_path / "paper.docx")
    assert (len(paper.tables), len(paper.inline_shapes)) == (tables, figures) and words in paper.element.xml


def test_the_version_is_that_of_the_project():
    assert f'version = "{mp.__version__}"' in (ROOT / "pyproject.toml").read_text()


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(mp, name).__doc__ for name in mp.__all__)


def test_import_is_light(tmp_path):
    run = python("-c", "import sys, mipenal; print({'pandas', 'scipy', 'numpy'} & set(sys.modules))", cwd=tmp_path)
    assert run.stdout.strip() == "set()"


def test_an_unbuilt_tree_says_so(tmp_path):
    shutil.copytree(Path(mp.__file__).parent, tmp_path / "mipenal", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    assert "not built" in python("-S", "-c", "import mipenal", cwd=tmp_path).stderr


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: (?:mipenal\.)?(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(listed) == {*mp.__all__, "sklearn"}
