"""R's syntax, numbered reference levels, and formulas that are long or deep."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import imputations
from numpy.testing import assert_allclose

import mipenal as mp

TABLE = imputations()[0].assign(a=lambda f: f.site % 2, b=lambda f: 1 * (f.x2 > 2), flag=lambda f: f.x3 > 2)


def pooled(terms, frame=TABLE):
    return mp.PooledGLM.from_formula(f"y ~ {terms}", frame).fit()


def ols(terms, frame=TABLE):
    return smf.ols(f"y ~ {terms}", frame).fit()


R_FORMS = {
    "groups=.*pool": ["(1|site)", "(1|a)", "(1|flag)", "(x1||g)", "(x1|g)", "(1 + a|b)", "(0 + x1|site)", "(1|site/a)"],
    r"I\(x\*\*2\)": ["I(site^2)", "I(x1^2)", "I(a^2)", "site^2", "(a + b)^2", "((a + b)^2)", "I(x1 / (10^3))", ".^2"],
    "each in parentheses": ["I(site & a)", "I(x1 > 0 & a)", "I(a & b == 0)", "I(a == 1 & b == 1)", "I(a && b)"],
    "negate": ["I(~site)", "!flag", "I(!flag)", "~flag", "center(~site)"],
    "shifts bits": ["I(a << 1)", "I(site >> a)"],
    "isin": ["I(site %in% c(1, 2))", "a %in% b"],
    r"np\.(log|exp|sqrt|where)": ["log(w)", "exp(w)", "sqrt(w)", "ifelse(a, 1, 2)"],
    r"write C\(x": ["factor(site)", "as.factor(site)", "relevel(g, ref='b')"],
    r"write cr\(": ["rcs(x1, 4)", "ns(x1, 3)"],
    r"write bs\(": ["s(x1)"],
    r"x \+ I": ["poly(x1, 2)"],
    "offset='column'": ["offset(log(w))"],
    "trials=": ["cbind(a, b)"],
    r"pd\.cut": ["cut(x1, 3)"],
    "leave out the intercept": ["x1 + (x2 - 1)", "x1 + -1", "(0 + x1)/x2", "(0 + x1)**1"],
}


@pytest.mark.parametrize(("terms", "advice"), [(form, advice) for advice in R_FORMS for form in R_FORMS[advice]])
def test_rs_syntax_is_refused_with_the_python_form(terms, advice):
    with pytest.raises(ValueError, match=advice):
        pooled(terms)


@pytest.mark.parametrize(
    ("terms", "meaning"),
    [
        ("I(a | b)", "np.maximum(a, b)"),
        ("(a|b)", "np.maximum(a, b)"),
        ("I(a & b == 1)", "I(a * b)"),
        ("I((a & b) == 0)", "I(1 - a * b)"),
        ("I(a ^ b)", "I(abs(a - b))"),
        ("I(~a)", "I(1 - a)"),
        ("I(~(1.0 * a) & b)", "I((1 - a) * b)"),
        ("I(~flag | (x1 > 3))", "np.maximum(x3 <= 2, x1 > 3)"),
        ("site.isin({1, 2} | {3})", "site.between(1, 3)"),
        ("np.bitwise_and(site, 3)", "I(site % 4)"),
    ],
)
def test_logic_on_truth_values(terms, meaning):
    assert_allclose(pooled(terms).params, ols(meaning).params)


def test_the_callers_own_log():
    log = np.log  # noqa: F841
    res = mp.PooledGLM.from_formula("y ~ log(w) + scale(x1)", TABLE).fit()
    assert_allclose(res.params, ols("np.log(w) + standardize(x1)").params)


@pytest.mark.parametrize(
    ("contrast", "meaning"),
    [
        ("Treatment(1)", "Treatment('a')"),
        ("Treatment(reference=2)", "Treatment('b')"),
        ("Treatment(-2)", "Treatment('c')"),
        ("Treatment(0)", "Treatment('a')"),
        ("Sum(omit=1)", "Sum(omit='a')"),
        ("Treatment(1), levels=['a', 'b', 'c']", "Treatment('b')"),
    ],
)
def test_numbered_levels_count_unused_categories(contrast, meaning):
    frame = TABLE.assign(g=TABLE.g.cat.set_categories(["first", "a", "b", "c", "last"]))
    assert_allclose(pooled(f"C(g, {contrast})", frame).params, ols(f"C(g, {meaning})").params)


@pytest.mark.parametrize(
    ("contrast", "message"), [("Treatment(1)", "no subject"), ("Sum(9)", "3 categories"), ("np.eye(3)", "3 rows")]
)
def test_contrasts_that_need_an_unused_category(contrast, message):
    frame = TABLE.assign(k=pd.Categorical(TABLE.a + 2, [1, 2, 3]))
    with pytest.raises(ValueError, match=message):
        pooled(f"C(k, {contrast})", frame)


@pytest.mark.parametrize("terms", ["C(g,\n  Sum)", "C(g, \\\r\n Sum)", "C(C(g), Sum)", "C(C(g, Sum))"])
def test_other_spellings_of_a_contrast(terms):
    assert_allclose(pooled(terms).params, ols("C(g, Sum)").params)


@pytest.mark.parametrize(
    ("terms", "meaning"),
    [
        ("(" * 100 + "x1" + ")" * 100, "x1"),
        ("abs(" * 100 + "x1" + ")" * 100, "abs(x1)"),
        ("I(" + " + ".join(["x1"] * 500) + ")", "I(500 * x1)"),
        ("I(" + " | ".join(["a", "b"] * 250) + ")", "np.maximum(a, b)"),
        ("I(x1 * " + "-" * 400 + "1)", "x1"),
        (f"site.isin({list(range(10, 4000))})", "I(site > 9)"),
    ],
    ids=["parentheses", "calls", "sum", "logic", "signs", "list"],
)
def test_nesting_within_the_limits(terms, meaning):
    assert_allclose(pooled(terms).params, ols(meaning).params)


PAST_THE_LIMITS = """
import resource
from mipenal.formula.parser import Formula

with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for n in (600, 100_000):
    brackets = ["(" * n + "x" + ")" * n, "I(" * n + "x" + ")" * n, "I(" + "[" * n + "]" * n + ")"]
    chains = [f"I({link * n}x)" for link in ("x + ", "x**", "-", "not ", "lambda: ", "x if x else ")]
    others = ["x" + ".T" * n, "x" + ".abs()" * n, ":".join(f"I(x + {i})" for i in range(n))]
    for terms in brackets + chains + others:
        try:
            Formula.parse(f"y ~ {terms}", ["x", "y"], {})
        except ValueError as error:
            print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_nesting_past_the_limits_is_refused_under_a_cap(tmp_path):
    command = [sys.executable, "-c", PAST_THE_LIMITS]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("nested too deeply: the limit is") == 24
