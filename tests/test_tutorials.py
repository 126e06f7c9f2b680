"""Every tutorial prints what its page shows. `python tools/refresh_tutorials.py` writes the output anew."""

import doctest
import re
from pathlib import Path

import pytest

PAGES = sorted(Path(__file__).parents[1].glob("docs/tutorials/*.md"))
BLOCK = re.compile(r"^```pycon\n(.*?)^```", re.MULTILINE | re.DOTALL)
IMAGE = re.compile(r"\]\((images/[^)]+)\)")
DECIMAL = re.compile(r"(\d+\.\d+)")


class ToTheLastDigit(doctest.OutputChecker):
    """Another processor may round the last digit of a decimal the other way."""

    def check_output(self, want, got, optionflags):
        wanted, found = (DECIMAL.split(" ".join(text.replace("<BLANKLINE>", "").split())) for text in (want, got))
        return wanted[::2] == found[::2] and all(
            abs(float(a) - float(b)) < 1.5 * 10.0 ** -len(a.partition(".")[2])
            for a, b in zip(wanted[1::2], found[1::2])
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_tutorial_shows_what_it_prints(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    code = "".join(BLOCK.findall(text)).replace("\n\n", "\n<BLANKLINE>\n")
    test = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(ToTheLastDigit(), verbose=False).run(test)
    assert outcome.attempted > 10 and not outcome.failed
    for image in IMAGE.findall(text):
        assert (page.parent / image).exists() and Path(Path(image).name).exists()


def test_the_checker_sees_a_changed_number_or_word():
    same = ToTheLastDigit().check_output
    assert same("AUC  0.842\n", "AUC 0.843\n", 0)
    assert not any(
        same("AUC 0.842 of 318\n", got, 0) for got in ["AUC 0.844 of 318", "AUC 0.842 of 319", "C 0.842 of 318"]
    )
