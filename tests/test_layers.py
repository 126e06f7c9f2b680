"""The import graph flows one way, as docs/architecture.md draws it."""

import graphlib

import grimp
import pytest

LAYERS = [
    "records",
    "manuscript",
    "validation",
    "effects",
    "selectors",
    "estimators",
    "interop",
    "results",
    "fitting",
    "imputation",
    "design",
    "sample",
    "formula",
    "data",
    "report",
    "solvers",
    "families",
    "pooling",
    "storage",
]
# These lie below every layer.
SHARED = {
    "_blas_limit",
    "_checks",
    "_kernels",
    "_memory",
    "_old_modules",
    "_parallel",
    "_typing",
    "_version",
    "exceptions",
}
OUTSIDE = {"datasets", "sklearn"}  # they use the layers, and nothing uses them
# A results method that repeats the fit is one late import and call.
UPWARD = {
    ("data.imputed", "formula.assignment"),
    ("results.selection", "validation.splitting"),
    ("results.margin_methods", "effects.margins"),
    ("results.margin_methods", "effects.margin_results"),
    ("results.manuscript_methods", "manuscript.equation"),
    ("results.manuscript_methods", "manuscript.estimates"),
    ("results.manuscript_methods", "manuscript.methods_text"),
    ("results.validation_methods", "validation.performance"),
    ("results.validation_methods", "validation.procedure"),
    ("results.validation_methods", "validation.validate"),
    ("results.validation_methods", "validation.validation_results"),
    # Storing an object needs the layouts of the records, which know every class.
    ("storage.recorded", "records.catalogue"),
    ("storage.recorded", "records.earlier.format2"),
}


@pytest.fixture(scope="module")
def imports():
    """Every import inside the package, late ones and those for type checkers too."""
    graph = grimp.build_graph("mipenal", cache_dir=None)
    pairs = {(module, other) for module in graph.modules for other in graph.find_modules_directly_imported_by(module)}
    return {tuple(name.removeprefix("mipenal.") for name in pair) for pair in pairs if "mipenal" not in pair}


def room(module):
    return module.partition(".")[0]


def test_every_module_has_a_place(imports):
    assert {room(module) for pair in imports for module in pair} - SHARED == {*LAYERS, *OUTSIDE}


def test_a_room_imports_only_from_those_below_it(imports):
    height = {name: -level for level, name in enumerate(LAYERS)}
    height |= dict.fromkeys(SHARED, -len(LAYERS)) | dict.fromkeys(OUTSIDE, 1)
    assert {pair for pair in imports if height[room(pair[0])] < height[room(pair[1])]} == UPWARD


def test_there_is_no_other_circle(imports):
    sorter = graphlib.TopologicalSorter()
    for module, imported in imports - UPWARD:
        sorter.add(module, imported)
    assert len(list(sorter.static_order())) > 100


def test_the_numerical_rooms_know_nothing_of_tables():
    graph = grimp.build_graph("mipenal", include_external_packages=True, cache_dir=None)
    users = graph.find_modules_that_directly_import("pandas") | graph.find_modules_that_directly_import("patsy")
    assert not {room(name.removeprefix("mipenal.")) for name in users} & {"solvers", "families", "pooling", "storage"}
