"""The battery's tables hold all that the package offers, and its design lets every two of their levels meet."""

import ast
import inspect
import re
from itertools import combinations
from pathlib import Path

import pytest
from invariances import battery, covering, rules
from invariances.settings import FITTING, MODELS, SETTINGS
from invariances.study import N, cohort

import mipenal as mp

# These say how to run or where to draw. tests/test_runtime.py shows that they change no number.
ANYWHERE = {"self", "n_jobs", "progress", "ax", "rng"}

# Public names that the battery leaves to another test file, which must use them.
ELSEWHERE = {
    "data/test_layouts.py": "from_long to_long read_imputed nobs",
    "data/test_imputed_data.py": "join(on)",
    "imputation/test_impute.py": "imputer chain_means chain_variances r_hat predictors impute(predictors)",
    "imputation/test_impute_subjects.py": "rules",
    "imputation/test_filling.py": "predict(auxiliary) get_prediction(auxiliary)",
    "imputation/test_shareable.py": "save(fill)",
    "interop/test_pool_foreign.py": "pool(params) pool(cov) predict(offset)",
    "families/test_links_and_distributions.py": "link=cloglog",
    "fitting/test_pooled.py": "pool(df_complete)",
    "manuscript/test_manuscript.py": "compare(labels) compare(per)",
    "manuscript/test_table_one.py": "table_one(labels)",
    "report/test_documents.py": "save_report as_text",
    "report/test_presentation.py": "plot plot_missing summary(alpha) summary(max_terms)",
    "results/test_statsmodels_api.py": "endog_names exog_names",
    "selectors/test_abslope.py": "ABSLOPE.fit(method) ABSLOPE.fit(sigma)",
    "selectors/test_double_selection.py": "DoubleSelection.fit(terms)",
    "selectors/test_mig.py": "MiG.fit(rule)",
    "selectors/test_resampling.py": "BootstrapLasso.fit(weakness)",
    "selectors/test_slope.py": "StackedSLOPE.fit(lambdas)",
    "selectors/test_stacked.py": "fit_path",
    "storage/test_storing.py": "save(remove_data)",
    "test_combinations.py": "predict(strata) plot_survival(strata) plot_survival(offset) plot_survival(auxiliary)",
    "test_contract.py": "as_csv as_html as_latex as_markdown",
}

FILES = [Path(__file__).with_name(f"{name}.py") for name in ("study", "settings", "changes", "outputs")]
SOURCE = [node for file in FILES for node in ast.walk(ast.parse(file.read_text()))]
READ = {node.attr for node in SOURCE if isinstance(node, ast.Attribute)}
READ |= {word for node in SOURCE if isinstance(node, ast.Constant) for word in str(node.value).split()}
STATED = [
    pair for level in covering.LEVELS for key in ("options", "refit") for pair in level.stated.get(key, {}).items()
]
# The keywords that reach a call through a dictionary.
SPREAD = {getattr(key, "value", None) for node in SOURCE if isinstance(node, ast.Dict) for key in node.keys}
SPREAD |= {key for key, _ in STATED} | {"derived", "by", "medians"}
CHANGED = {"frequency", "trials"} & SPREAD  # options that a change states, and no setting
PUBLIC = {name: getattr(mp, name) for name in mp.__all__}
CLASSES = [thing for thing in PUBLIC.values() if inspect.isclass(thing) and not issubclass(thing, Warning)]
MODEL_CLASSES = [thing for thing in CLASSES if issubclass(thing, mp.Model) and thing is not mp.Model]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ANYWHERE]


def given(name, function):
    """The parameters that the battery's calls of this name give."""
    calls = [node for node in SOURCE if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == name]
    by_place = parameters(function)[: max((len(call.args) for call in calls), default=0)]
    keywords = {keyword.arg for call in calls for keyword in call.keywords}
    return {*by_place, *keywords, *(SPREAD if None in keywords else ())}


def members(cls):
    found = {name: getattr(cls, name) for name in dir(cls) if not name.startswith("_")}
    ours = {name for base in cls.__mro__ if base.__module__.startswith("mipenal") for name in vars(base)}
    return {
        name: thing for name, thing in found.items() if name in ours and ":meta private:" not in (thing.__doc__ or "")
    }


def unjoined(names):
    return sorted(set(names) - {name for listed in ELSEWHERE.values() for name in listed.split()})


def test_every_model_has_joined():
    assert {cls.__name__ for cls in MODEL_CLASSES} | {"pool"} == {level.name for level in MODELS}


def test_every_option_of_a_model_has_joined():
    missing = set()
    for cls in MODEL_CLASSES:
        (level,) = (level for level in MODELS if level.name == cls.__name__)
        takes = set(inspect.signature(cls.fit).parameters)
        fits = [level.stated["fit"], *(other.stated["fit"] for other in FITTING if set(other.stated["fit"]) <= takes)]
        missing |= {f"{cls.__name__}.fit({name})" for name in set(parameters(cls.fit)).difference(*fits, dict(STATED))}
        options = set(parameters(cls.from_formula)[2:]) - {key for key, _ in STATED} - CHANGED
        missing |= {f"from_formula({name})" for name in options}
    assert not unjoined(missing), " ".join(unjoined(missing))


@pytest.mark.parametrize("option", ["family", "link", "cov_type"])
def test_every_choice_has_joined(option):
    """The choices are those that the error for an unknown one lists."""
    stated, fit = ({}, {option: "?"}) if option == "cov_type" else ({"family": "binomial", option: "?"}, {})
    with pytest.raises(ValueError, match=option) as error:
        mp.PooledGLM.from_formula("ill ~ dose", cohort(N, 1), **stated).fit(**fit)
    links = re.search("only the (.*) link, not", str(error.value))
    choices = set(re.findall(r"(?!or\b)\b\w+", links[1]) if links else re.findall(r"'(\w+)'", str(error.value)))
    joined = {value for key, value in STATED if key == option}
    assert len(choices) > 2 and not unjoined(f"{option}={choice}" for choice in choices - joined)


def test_every_output_has_joined():
    offered = [(name, thing) for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
    offered += [
        member for cls in CLASSES for member in members(cls).items() if member[0] not in ("fit", "from_formula")
    ]
    missing = {name for name, _ in offered} - READ
    for name, thing in offered:
        if name in READ and inspect.isfunction(thing):
            missing |= {f"{name}({key})" for key in set(parameters(thing)) - given(name, thing)}
    assert not unjoined(missing), " ".join(unjoined(missing))


@pytest.mark.parametrize("file", ELSEWHERE)
def test_what_is_left_to_other_files_is_there(file):
    text = (Path(__file__).parents[1] / file).read_text()
    assert not [name for name in ELSEWHERE[file].split() if re.findall(r"\w+", name)[-1] not in text]


def test_names_are_unambiguous():
    names = [level.name for level in covering.LEVELS]
    tags = {tag for level in covering.LEVELS for tag in level.facts - {level.name}}
    assert len(set(names)) == len(names) and not tags & set(names)


def test_the_design_covers_every_pair_that_no_rule_excludes():
    cells = covering.covering(0)
    assert {sum(pair) for cell in cells for pair in combinations(covering.bits(cell), 2)} >= set(
        covering.pairs(with_extras=False)
    )
    assert not any(covering.holding(rules.REFUSED + covering.MOOT, cell) for cell in cells[::7])
    refused = [cell for rule in rules.REFUSED for cell in covering.refusals(rule).values()]
    assert not [name for name, bit in covering.BIT.items() if not any(cell & bit for cell in cells + refused)]


def test_the_full_product_has_every_cell():
    fixed = covering.named(table[0].name for name, table in SETTINGS.items() if name != "weights")
    fixed |= covering.named(["same rows", "rescale weights", "same imputations", "same afterwards", "estimates"])
    found = [battery.described(cell & covering.SETTING) for cell in covering.every_cell(fixed)]
    assert found == ["'weights'", "'survey'", "'replicates'"]


def test_the_table_for_the_manual():
    table = battery.combinations().set_index("levels")
    assert table.status[[("PooledCox", "split follow-up")]].item() == "tested"
    assert table.loc[[("ABSLOPE", "weights")], ["status", "way"]].values.tolist() == [["refused", "StackedElasticNet"]]
    assert ("PooledGLM", "split follow-up") not in table.index
