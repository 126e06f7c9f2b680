"""Random formulas agree with patsy, or are refused with an error of our own.

For a longer run, on fresh formulas: ``FUZZ_EXAMPLES=5000 pytest tests/test_formula_fuzz.py``.
"""

import os
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.formula.coding import Coding
from mipenal.formula.parser import Formula

EXAMPLES = os.environ.get("FUZZ_EXAMPLES")
FUZZ = settings(
    max_examples=int(EXAMPLES or 120),
    derandomize=EXAMPLES is None,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
ROWS = np.arange(24)
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 4)), columns=["y", "a", "b", "a b"]).assign(
    k=ROWS % 4, g=pd.Categorical.from_codes(ROWS % 3, ["u", "v", "w"]), f=ROWS % 5 < 2
)
FACTORS = [
    *["a", "b", "g", "f", "k", "0", "1", "-1", "C(k)", "C(g, Sum)", "C(C(k), Helmert)", "C(g, Treatment(1))"],
    *[
        "I(a + b)",
        "I(a+b)",
        "I( a**2 )",
        "np.exp(a)",
        "center(b)",
        "bs(a, df=3)",
        "Q('a b')",
        "I(f & (a > 0))",
        "I(~f)",
    ],
]
OPERATORS = [" + ", "+", " - ", "*", ":", " / ", " +\n "]
SCRAPS = [*FACTORS, *OPERATORS, *"()[]{}'\"\\,.#~^|&!%=<@ \n\t2", "**", "I(", "C(", "Q(", "lambda", " if ", "\0", "é"]


@st.composite
def formulas(draw, depth=3):
    shape = draw(st.sampled_from(["{}", "{}", "{}", "({})", "({})", "({})**1", "({})**2", "(-{})", "(+{})"]))
    if depth == 0 or draw(st.integers(0, 3)) == 0:
        return draw(st.sampled_from(FACTORS))
    left = draw(formulas(depth - 1))
    right = draw(formulas(depth - 1))
    return shape.format(left + draw(st.sampled_from(OPERATORS)) + right)


def patsys_design(terms):
    try:
        return patsy.dmatrix(terms, FRAME, eval_env=patsy.EvalEnvironment([{"np": np}]), NA_action="raise")
    except Exception:
        return None


def compare_with_patsy(terms):
    frames = {"the data": FRAME}
    try:
        coding = Coding(Formula.parse(f"y ~ {terms}", FRAME.columns, {}), frames)
        matrix = coding.matrix(FRAME, "the data", np.arange(len(coding.terms)))
    except (ValueError, TypeError) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        assert Path(mp.__file__).parent in Path(place.filename).parents
        assert place.line.startswith("raise")
        event("refused")
        return
    expected = patsys_design(terms)
    if expected is None:
        event("beyond patsy")
        return
    if any(encoder.levels in ([False], [True]) for encoder in coding.encoders.values()):
        event("a constant condition")  # patsy gives the level that never occurs a column too
        return
    event("agreed")
    assert coding.column_names == expected.design_info.column_names
    assert_allclose(matrix, expected, atol=1e-12)


def check(terms):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scraps make Python warn of their escapes
        compare_with_patsy(terms)


@FUZZ
@given(formulas())
def test_well_formed_formulas(terms):
    check(terms)


@FUZZ
@given(formulas(depth=2), st.integers(0, 40), st.lists(st.sampled_from(SCRAPS), min_size=1, max_size=3))
def test_damaged_formulas(terms, place, scraps):
    check(terms[:place] + "".join(scraps) + terms[place:])
