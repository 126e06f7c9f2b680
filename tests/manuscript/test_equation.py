"""A published equation gives the result's predictions: as a program, and to a reader who types in the printed table."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mipenal as mp
from mipenal.exceptions import ignoring

N = 150
ODD = "a\"\n'); raise SystemExit #"
LABELS = ["it's", 'say "no"\n', '"""; raise SystemExit #\\']
CUT, KNOTS, SCORES = 0.25, np.array([-0.5, 0.4]), {"a": 1.5, "b": -2, "c": 7}


def make_table(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x", "z", "y"])
    return table.assign(
        size=rng.lognormal(0, 2, N),
        year=rng.integers(1995, 2021, N),
        stamp=1.7e9 + 1e3 * rng.random(N),
        g=rng.choice(list("abc"), N),
        k=rng.integers(0, 4, N),
        flag=rng.random(N) < 0.5,
        other=rng.random(N) < 0.4,
        bit=rng.integers(0, 2, N),
        grade=pd.Categorical(rng.choice(["low", "mid", "high"], N), ["low", "mid", "high"], ordered=True),
        band=pd.cut(rng.random(N), [0, 0.3, 1]),
        seen=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, N), "D"),
        born=pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 9000, N), "D"),
        ill=(table.x + rng.logistic(size=N) > 1).astype(int),
        count=rng.poisson(3, N),
        time=rng.exponential(np.exp(-table.x / 2)) + 0.01,
        dead=rng.random(N) < 0.7,
        text=rng.choice(LABELS, N),
        **{name: rng.normal(size=N) for name in (ODD, "row", "exp", "lambda", "µg", "alk.phos", "read")},
    )


TABLE = make_table()


def fit(formula, data=TABLE, **options):
    with ignoring():
        return (mp.PooledCox if "Surv(" in formula else mp.PooledGLM).from_formula(formula, data, **options).fit()


def program(equation):
    scope = {}
    exec(equation.code, scope)
    return scope["predict"]


def by_program(equation, rows, *arguments):
    predict = program(equation)
    return [predict(row, *arguments) for row in rows.to_dict("records")]


class Reader:
    """Computes from nothing but the text of the printed cells, as its notes say."""

    WORDS = vars(np) | {"binary": lambda x: x, "opposite": lambda x: 1 - x, "is_gap": np.isnan}

    def __init__(self, equation):
        self.notes = " ".join(equation.notes)
        self.tables = [
            (table.caption, [[getattr(cell, "text", cell) for cell in row] for row in table.rows])
            for table in equation.tables
        ]

    def rows(self, caption):
        return [row for name, rows in self.tables if name.startswith(caption) for row in rows]

    def definitions(self):
        found = {}
        for symbol, value, *condition in self.rows("Definitions"):
            condition = "".join(condition).replace("otherwise", "") or "True"
            found.setdefault(symbol or [*found][-1], []).append((value.removesuffix(" (reference)"), condition))
        return found

    def first(self, cases, known):
        return next(eval(value, self.WORDS, known) for value, condition in cases if eval(condition, self.WORDS, known))

    def spline(self, rows, known):
        found = {row[0]: 0.0 for row in rows if row[1]}
        for head, *numbers in rows:
            if not numbers[0]:
                place, origin = head.split(", with t = ")
                t = eval(origin, {}, known) if eval(place, {}, known) else None
            elif t is not None:
                found[head] = sum(float(number) * t**k for k, number in enumerate(numbers))
        return found

    def linear_predictor(self, row):
        known = {symbol: row[name] for symbol, name, _ in self.rows("Predictors") if name in row}
        known = {name: str(value) if isinstance(value, pd.Interval) else value for name, value in known.items()}
        waiting = [lambda s=symbol, c=cases: {s: self.first(c, known)} for symbol, cases in self.definitions().items()]
        waiting += [lambda r=rows: self.spline(r, known) for name, rows in self.tables if name.startswith("Spline")]
        for step in waiting * 3:  # a step may need one that is printed after it
            try:
                known |= step()
            except NameError:
                continue
        return sum(eval(value, self.WORDS, known) * float(coef) for _, value, coef in self.rows("Linear predictor"))


def by_hand(equation, rows):
    reader = Reader(equation)
    return np.array([reader.linear_predictor(row) for row in rows.to_dict("records")])


def agrees(res, rows, printed=True):
    equation, expected = res.equation(), res.predict(rows)
    assert_allclose(by_program(equation, rows), expected, rtol=1e-8, atol=1e-8)
    assert_allclose(equation.summary_frame().coef, res.params[equation.summary_frame().index], rtol=1e-9)
    if printed:
        assert_allclose(by_hand(equation, rows[:12]), expected[:12], rtol=0, atol=2e-6)
    return equation


TERMS = [
    "1",
    "0 + g + x:g",
    "x*g*flag",
    "g/x + C(k):z",
    "C(g, Treatment('b')) + C(k, Sum)*x + C(grade, Poly) + band",
    "C(g, Helmert):C(k, Diff) + C(grade, levels=['mid', 'high', 'low'])",
    "C(g, [[1, 0.5], [0, 2], [-3, 0]]) + C(seen > born + pd.Timedelta(days=21000))",
    "year + I(year**2) + I(year**3)",
    "stamp + center(size) + standardize(x, ddof=1)*scale(z, center=False)",
    "bs(x, df=5)*g + bs(z, knots=KNOTS, degree=1)",
    "0 + bs(x, df=6, degree=5, include_intercept=True) + bs(z, degree=0, df=2)",
    "bs(stamp, df=5) + bs(np.log(size), df=4) + bs(center(year), df=3)",
    "bs(size, df=8)",
    "cr(size, df=4, constraints='center') + cc(year, df=4, constraints='center'):flag",
    "0 + cr(x, df=3) + center(bs(z, df=3))",
    "te(cr(x, df=3), cc(z, df=3), constraints='center')",
    "bs(x, df=3):cr(z, df=3) + bs(k + x, df=3)*size",
    "0 + te(bs(x, df=3), cr(z, df=3))",
    "I((x > CUT) & ~flag) + I((z < 0) | bit) + I(~bit) + I(other ^ (x > 1)) + I(k & 2)",
    "I(flag + other) + I(z * ((x > 0) + (z > 1))) + I(x * (flag + bit)) + I(k & 1)",
    "I(-x**2) + I((-z)**2) + I(x - (z - k)) + I(x / (size * 2)) + I(2**-z) + I(year % 4) + I(year // 10)",
    "np.where(g == 'a', x, -z) + np.select([x < 0, x < 1], [z, 2], 5) + np.clip(z, -1, 0.5) + abs(x)",
    "pd.cut(x, [-np.inf, 0, 1, np.inf]) + pd.cut(k, [0, 1, 3], include_lowest=True, labels=['few', 'many'])",
    "pd.cut(year, [1990, 2000, 2010, 2030], right=False, labels=False) + C(np.digitize(k, [1, 3]))",
    "I(g.map(SCORES)) + I(k.isin([1, 3])) + I(x.between(0, 1)) + I(z.round(1)) + I((z > 0).astype(int))",
    "I(k.map({0: 4}).fillna(1)) + C(g.replace('a', 'b')) + I(x.where(x > 0, 0)) + I(z.clip(lower=0))",
    "I(seen.dt.year) + I((seen - born).dt.days / 365.25) + C(seen.dt.quarter) + I(born.dt.day_of_year)",
    "I(text.str.contains('no')) + I(g.str.upper() == 'A') + I(seen > pd.Timestamp('2021-01-01'))",
    "np.c_[x, x**2] + special.expit(z) + np.interp(year, [2000, 2010], [0, 1]) + np.sin(np.pi * k / 3)",
    f"text*Q({ODD!r}) + row + np.exp(exp) + Q('lambda') + µg + alk.phos + read",
]


@pytest.mark.parametrize("terms", TERMS)
def test_every_piece_of_the_formula_language(terms):
    agrees(fit(f"y ~ {terms}"), TABLE, printed="born +" not in terms and "Timestamp" not in terms)


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["x", "z", "k", "bit", "(x > 0)", "(g == 'b')", "(flag & (z < 1))"])
    a, b = random_expression(rng, depth - 1), random_expression(rng, rng.integers(depth))
    forms = ["({} + {})", "({} * {})", "(1.5 - {} - {})", "({} / (2 + abs(1.0 * {})))", "np.where({} > 0.3, {}, -1)"]
    return rng.choice([*forms, "np.maximum({}, {})", "(center(1.0 * {}) * {})", "(-(1.0 * {}) ** 2 + {})"]).format(a, b)


@pytest.mark.parametrize("seed", range(1, 9, 2))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    first, second = (f"I({random_expression(rng, 3)} + size / {10 + j})" for j in range(2))
    agrees(fit(f"y ~ {first}*{rng.choice(['g', 'C(k, Sum)', 'year'])} + {second}"), make_table(seed + 1)[:40])


def test_splines_beyond_their_bounds():
    far = pd.DataFrame({"x": [-40.0, 25], "z": [17.3, -9], "k": [1, 2]})
    agrees(fit("y ~ cr(x, df=4, constraints='center') + cc(z, df=4, constraints='center')"), far)
    with pytest.raises(ValueError, match="x is -40.0, but its spline has values only from"):
        by_program(fit("y ~ bs(x, df=4)").equation(), far)


def test_a_spline_with_knots_at_its_bounds():
    """Some of its columns are zero, so only a selector fits it."""
    formula = "x ~ bs(np.clip(k + x, 0, 2), knots=[0, 1, 2], degree=2)"
    with ignoring():
        res = mp.StackedElasticNet.from_formula(formula, TABLE).fit(alpha=0.01)
    assert res.selected
    agrees(res, TABLE)


def test_digits_follow_the_cancellation():
    def digits(equation):
        return max(len(re.sub(r"e.*|\D", "", row[2]).lstrip("0")) for row in Reader(equation).rows("Linear"))

    cubic = fit("y ~ year + I(year**2) + I(year**3)")
    assert digits(fit("y ~ x + g").equation()) <= 8 < 12 < digits(cubic.equation())
    short = cubic.equation(digits=4)
    bound = float(re.search(r"less than (\S+)\.", short.notes[-1])[1])
    assert 1 < np.abs(by_hand(short, TABLE[:20]) - cubic.predict(TABLE[:20])).max() < bound
    tiny = fit("I(y / 1e9) ~ x + g")
    assert_allclose(by_hand(tiny.equation(), TABLE[:9]), tiny.predict(TABLE[:9]), rtol=0, atol=1e-15)


@pytest.fixture(scope="module")
def imputed():
    table = TABLE[["x", "z", "y", "g", "k", "year", "size", "ill", "count", "time", "dead"]].copy()
    table.loc[::7, "x"] = table.loc[::9, "z"] = np.nan
    with ignoring():
        return mp.impute(table, 2, maxiter=2, rng=0)


@pytest.mark.parametrize(
    ("outcome", "options", "inverse", "words"),
    [
        ("ill", {"family": "binomial"}, special.expit, "risk is 1 / (1 + exp(-LP))"),
        ("ill", {"family": "binomial", "link": "probit"}, stats.norm.cdf, "standard normal"),
        ("ill", {"family": "binomial", "link": "cloglog"}, lambda lp: 1 - np.exp(-np.exp(lp)), "1 - exp(-exp(LP))"),
        ("count", {"family": "negative_binomial"}, np.exp, "is exp(LP)"),
        ("time", {"family": "gamma", "weights": "size"}, np.exp, "is exp(LP)"),
        ("y", {"subset": "x > -1"}, np.asarray, "mean is LP"),
    ],
)
def test_families_and_links(imputed, outcome, options, inverse, words):
    res = fit(f"{outcome} ~ standardize(x) + g", imputed, **options)
    equation = agrees(res, TABLE, printed=False)
    assert words in " ".join(equation.notes)
    assert_allclose(inverse(by_hand(equation, TABLE[:9])), res.predict(TABLE[:9]), rtol=1e-5)


def test_the_table_says_what_each_predictor_holds():
    res = fit("y ~ x + bit*k + C(g, Treatment('b'))")
    expected = {"x": "a number", "bit": "0 or 1", "k": "a number", "g": "'a', 'b' (reference), 'c'"}
    for result in (res, res.without_data()):
        assert {symbol: values for symbol, _, values in Reader(result.equation()).rows("Predictors")} == expected


def test_offsets_and_exposures():
    exposed = agrees(fit("count ~ x", family="poisson", exposure="time"), TABLE, printed=False)
    assert "plus the natural logarithm of time" in exposed.notes[0]
    with pytest.raises(ValueError, match="exposure"):
        program(exposed)({"x": 1, "time": 0})
    assert "plus z" in agrees(fit("y ~ x", offset="z"), TABLE, printed=False).notes[0]
    res = fit("count ~ x", family="poisson", exposure=TABLE.time.to_numpy())
    predict = program(res.equation())
    assert predict({"x": 1}, offset=0.7) == pytest.approx(res.predict({"x": 1}, offset=0.7)[0])
    with pytest.raises(ValueError, match="no value for 'offset'"):
        predict({"x": 1})


@pytest.mark.parametrize(
    "options", [{}, {"strata": "g"}, {"strata": ["g", "ill"]}, {"offset": "year"}], ids=lambda options: str(options)
)
def test_cox_survival_without_underflow(imputed, options):
    res = fit("Surv(time, dead) ~ I(x + 5000) + bs(z, df=3) + year", imputed, **options)
    rows, times = imputed[0][:12], [0.005, 0.1, 0.3]
    equation = res.equation(times)
    assert_allclose(by_program(equation, rows), res.predict(rows), rtol=1e-10)
    expected = res.predict(rows, times=times)
    for time in times:
        assert_allclose(by_program(equation, rows, time), expected[time], rtol=1e-8)
    reader = Reader(equation)
    relative = re.search(r"S0\*\*(exp\(.*?\))", reader.notes)[1]
    for (_, row), lp, survival in zip(rows.iterrows(), by_hand(equation, rows), expected[0.3]):
        stratum = {"g": [repr(row.g)], "['g', 'ill']": [repr((row.g, row.ill))]}.get(str(options.get("strata")), [])
        ((hazard, baseline),) = (line[-2:] for line in reader.rows("Baseline") if line[:-2] == [*stratum, "0.3"])
        factor = eval(relative, {"exp": np.exp, "LP": lp + row.get(options.get("offset"), 0)})
        assert_allclose([np.exp(-float(hazard) * factor), float(baseline) ** factor], survival, atol=1e-5)


def test_cox_times_and_strata():
    res = fit("Surv(time, dead) ~ x", strata=TABLE.g.to_numpy())
    ends = TABLE.groupby("g").time.max()
    equation = res.equation([0.5, ends.max()])
    predict = program(equation)
    assert predict({"x": 1}, 0.5, "b") == pytest.approx(res.predict({"x": 1}, times=0.5, strata=["b"]).iloc[0, 0])
    assert "no baseline at the times outside" in " ".join(equation.notes)
    for arguments, message in [
        ((ends.max(), ends.idxmin()), r"known at the times \[0.5\]"),
        ((0.5, "d"), "stratum has the unknown level 'd'"),
        ((0.5,), "no value for 'stratum'"),
    ]:
        with pytest.raises(ValueError, match=message):
            predict({"x": 1}, *arguments)
    with pytest.raises(ValueError, match="beyond the last follow-up"):
        res.equation(1e3)
    with pytest.raises(ValueError, match="times needs a survival outcome"):
        fit("y ~ x").equation(1)
    days = fit("Surv(time, dead) ~ x", TABLE.assign(time=TABLE.time.rank() * 24, dead=True)).equation()
    assert [row[0] for row in Reader(days).rows("Baseline")] == ["1000", "2000", "3000"]


@pytest.mark.parametrize(
    ("selector", "options"),
    [
        (mp.StackedElasticNet, {"alpha": 0.08}),
        (mp.GroupedLasso, {"alpha": 0.08}),
        (mp.MIStepwise, {}),
        (mp.SeparateLasso, {"rng": 0}),
    ],
)
@pytest.mark.parametrize("outcome", ["y", "Surv(time, dead)"])
def test_a_selector_writes_its_own_coefficients(imputed, selector, options, outcome):
    with ignoring():
        res = selector.from_formula(f"{outcome} ~ x + g + z + k", imputed, keep=["x"]).fit(**options)
    rows = TABLE[res.selected]
    equation = agrees(res, rows)
    assert equation.summary_frame().coef.ne(0).all() and len(res.selected) < 4
    assert "refit" in res.refit().equation().notes[-1]
    if outcome != "y":
        assert_allclose(by_program(res.equation(0.5), rows, 0.5), res.predict(rows, times=0.5)[0.5], rtol=1e-9)
    assert res.without_data().equation().code == equation.code


def test_derived_columns_are_computed_unless_given():
    data = mp.ImputedData([TABLE]).assign(ratio="x / size", high="ratio > 0", secret=lambda frame: frame.z**2)
    res = fit("y ~ high + ratio + secret", data)
    rows = TABLE.assign(secret=TABLE.z**2)
    equation = agrees(res, rows)
    assert "secret must be given" in " ".join(equation.notes)
    agrees(res, rows.assign(ratio=3.0).drop(columns="x"), printed=False)
    with pytest.raises(ValueError, match="no value for 'secret'"):
        by_program(equation, TABLE)


def test_a_derived_column_that_does_not_apply():
    table = TABLE[["y", "x", "size", "bit"]].assign(dose=(TABLE["size"] * 2).where(TABLE.bit == 1))
    table.loc[::7, "x"] = np.nan
    rules = {"derived": {"dose": "2 * size"}, "only_if": {"dose": "bit == 1"}, "otherwise": {"dose": 0}}
    with ignoring():
        data = mp.impute(table, 2, maxiter=1, rng=0, **rules)
    agrees(fit("y ~ x + dose", data), TABLE[["x", "size", "bit"]])


@pytest.mark.parametrize(("otherwise", "term"), [({}, "total"), ({"dose": 0}, "dose")])
def test_a_skipped_column_may_be_lacking(otherwise, term):
    table = TABLE[["y", "x", "bit"]].assign(dose=TABLE["size"].where(TABLE.bit == 1))
    rows = table.drop(columns="y")[:20].copy()
    table.loc[::7, "x"] = np.nan
    with ignoring():
        data = mp.impute(table, 2, maxiter=1, rng=0, only_if={"dose": "bit == 1"}, otherwise=otherwise)
        data = data.assign(total="2 * dose.fillna(0.5)")
    equation = agrees(fit(f"y ~ x + {term}", data), rows, printed=not otherwise)
    assert f"if bit == 1, and else {0 if otherwise else 'none'}" in str(equation)
    with pytest.raises(ValueError, match="no value for 'dose'"):
        program(equation)({"x": 1, "bit": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *[({"x": gap}, "no value for 'x'") for gap in (None, np.nan, pd.NA, pd.NaT)],
        ({"g": None}, "no value for 'g'"),
        ({"g": "d"}, r"g has the unknown level 'd'. Its levels are \['a', 'b', 'c'\]"),
        ({"k": 9}, r"C\(k\) has the unknown level 9"),
        ({"x": "1"}, "'x' must be a number"),
        ({"size": "1"}, "'size' must be a number"),
        ({"x": np.inf}, "'x' is infinite"),
        ({"size": -1}, r"np.log\(size\) is NaN or infinite"),
        ({"bit": 2}, "must be 0, 1"),
    ],
)
def test_a_bad_row_is_an_error(change, message):
    predict = program(fit("y ~ x + g + C(k) + np.log(size) + I(~bit)").equation())
    with pytest.raises(ValueError, match=message):
        predict({"x": 1, "g": "a", "k": 1, "size": 2, "bit": 0} | change)


def double(x):
    return 2 * x


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("double(x)", r"double\(\)"),
        ("I(x - x.mean())", r"\.mean\(\)"),
        ("pd.cut(x, 3)", "cut points that the data choose"),
        ("I(grade > 'low')", "isin"),
        ("I(x.map(double))", r"\.map\(\) with these arguments"),
        ("I(x * TABLE.z)", "a value of type"),
        ("I(TABLE.z)", "outside the data"),
        ("I(seen > '2021-01-01')", "pd.Timestamp"),
    ],
)
def test_what_cannot_be_written_is_refused(term, cause):
    with pytest.raises(ValueError, match=f"cannot be written out.*{cause}.*column of the data"):
        fit(f"y ~ {term}").equation()


def test_a_program_that_disagrees_is_refused():
    table = TABLE.assign(before=TABLE.grade.sample(frac=1, random_state=0).array)
    with pytest.raises(ValueError, match="other values than on whole columns"):
        fit("y ~ I(grade > before)", table).equation()


def test_fits_without_an_equation():
    import statsmodels.formula.api as smf

    with pytest.raises(TypeError, match="PooledGLM"):
        mp.pool([smf.ols("y ~ x", make_table(seed)).fit() for seed in range(2)]).equation()
    with pytest.raises(ValueError, match="needs the maximum"):
        fit("I(x > 0) ~ x", family="binomial").equation()


def test_a_transform_of_the_users_is_refused():
    class Halved:
        def memorize_chunk(self, x):
            self.top = float(x.max())

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x / self.top

    halved = patsy.stateful_transform(Halved)  # noqa: F841
    res = mp.PooledGLM.from_formula("y ~ halved(x)", TABLE).fit()
    with pytest.raises(ValueError, match=r"It uses halved\(\)"):
        res.equation()


def test_a_long_sum():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 400))).add_prefix("v")
    res = fit(f"v0 ~ I({' + '.join(wide.columns[1:])})", wide)
    assert_allclose(by_program(res.equation(), wide[:2]), res.fittedvalues[:2])


def test_it_outlasts_the_data_and_goes_into_every_format(tmp_path):
    res = fit(f"Surv(time, dead) ~ text*Q({ODD!r}) + cr(x, df=3, constraints='center') + I(z > CUT)", strata="g")
    equation = res.equation(labels={"x": "Dose <b>"})
    res.save(tmp_path / "result.pkl", remove_data=True)
    equation.save(tmp_path / "equation.pkl")
    later = mp.load(tmp_path / "result.pkl").equation(labels={"x": "Dose <b>"})
    for copy in (later, mp.load(tmp_path / "equation.pkl"), pickle.loads(pickle.dumps(equation))):
        assert (type(copy), copy.code, str(copy)) == (mp.Equation, equation.code, str(equation))
        assert copy.summary_frame().equals(equation.report_table().summary_frame())
    coef = Reader(equation.summary()).rows("Linear")[-1][-1]
    for suffix in ("txt", "md", "html", "tex", "csv", "docx"):
        mp.save_report([equation], tmp_path / f"paper.{suffix}")
        assert suffix == "docx" or coef.lstrip("-")[:5] in (tmp_path / f"paper.{suffix}").read_text("utf-8")
    assert "<b>" not in equation.as_html()

    equation.save(tmp_path / "model.py")
    row = {"text": LABELS[2], ODD: 1, "x": 0.5, "z": 1}
    script = f"import model, sys; print(model.predict({row!a})); assert not {{'pandas', 'scipy'}} & set(sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(printed.stdout) == pytest.approx(res.predict(row)[0])
