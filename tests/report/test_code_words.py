"""Expressions in a paper's words."""

import re

import pytest

from mipenal.report.code_words import in_words
from mipenal.report.record import Code


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("np.log(a + 1)", "log(Age + 1)"),
        ("I(b / (a / 100) ** 2)", "b / (Age / 100)²"),
        ("I(a - (b - 1))", "Age − (b − 1)"),
        ("I(-a ** 0.5)", "−Age^0.5"),
        ("np.sqrt(a + b)", "square root of (Age + b)"),
        ("np.abs(a - b)", "|Age − b|"),
        ("standardize(np.log(a))", "log(Age) (standardised)"),
        ("b.cat.codes", "b (per level)"),
        ("(a - b).dt.days", "(Age − b) (days)"),
        ("C(b, Treatment('x'))", "b"),
        ("pd.cut(a, [0, 50, np.inf])", "Age"),
        ("Q('my col') >= 2.5", "my col ≥ 2.5"),
        ("b == 'f'", "b = women"),
        ("(a > 1) & ((b != 'm') | ~(a < 9))", "Age > 1 and (b other than m or not (Age < 9))"),
        ("b.isin(['f', 'm']) & a.notna()", "(b = women or m) and Age known"),
        ("np.where(a > 1, b, 0)", "b if Age > 1, otherwise 0"),
        ("a.between(1, 2)", "Age from 1 to 2"),
        ("b.map({'f': 1})", "a function of b"),
        ("a.where(b > 0, 1)", "a function of Age and b"),
        ("a.clip(lower=0)", "a function of Age"),
    ],
)
def test_an_expression_is_worded(text, words):
    columns = [name for name in ("a", "b", "my col") if name in re.findall(r"my col|\w+", text)]
    assert in_words(Code(text, tuple(columns)), {"a": "Age", "b[f]": "women"}) == words


def test_names_stay_as_they_are_and_functions_name_what_they_read():
    assert in_words(Code("a-b (mg)", ("a-b (mg)",)), {}) == "a-b (mg)"
    assert in_words(Code("np.log(a)", ("a",)), {"np.log(a)": "Log age"}) == "Log age"
    for text in ("is_adult", "a function"):
        assert in_words(Code(text, ("a",)), {}) == "a function of a"
