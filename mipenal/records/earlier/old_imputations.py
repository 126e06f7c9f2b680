"""The imputed data and imputers of formats 1 and 2, which held every frame whole and the chains' own arrays."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...data.history import ColumnHistory, History, Kind
from ...data.imputations import Imputations
from ...storage import Fields
from .old_rules import rule_texts
from .old_statements import expression, formula, statement
from .trees import Tree, flattened

_ANSWERS = ("known", "gaps", "unfitted", "required", "placeholders", "_settled", "_pending")


def _rules(tree: Tree | None, ruled: Tree | None) -> Fields | None:
    """The columns with one value for each cluster are those that were found then."""
    if tree is None:
        return None
    constant = ruled["cluster_level"] or () if ruled is not None else ()
    return tree.only("otherwise", "bounds", "shift", "groups") | {
        "derived": {name: expression(rule) for name, rule in tree["derived"].items()},
        "only_if": {name: expression(rule) for name, rule in tree["only_if"].items()},
        "shared": dict.fromkeys(constant, tree["groups"]),
        "analysis": statement(tree["analysis"]),
    }


def imputer(tree: Tree) -> Fields:
    table = tree["table"]
    names, plan, recipe, ruled = table["names"], table["plan"], table["recipe"], table["ruled"]
    chains = tree["_chains"]
    drawn = {
        names[v]: {
            "values": np.array([chain["values"][v] for chain in chains]),
            "donors": np.array([chain["donors"][v] for chain in chains]) if v in chains[0]["donors"] else None,
        }
        for v in chains[0]["values"]
    }
    # The chains' predictors were columns of a matrix that began with ones.
    predictors = {v: np.unique(plan["owner"][columns[1:] - 1]).tolist() for v, columns in tree["_columns"].items()}
    return {
        "table": table["frame"] if ruled is None else ruled["given"],
        "recipe": recipe.fields | {"survival": formula(recipe["survival"]), "rules": _rules(recipe["rules"], ruled)},
        "extras": table["extras"],
        "names": names,
        "drawn": drawn,
        "traces": [chain["trace"] for chain in chains],
        "unconverged": [[names[v] for v in chain["unconverged"]] for chain in chains],
        "maxiter": tree["maxiter"],
        "methods": {names[v]: plan["methods"][v] for v in predictors},
        "predictors": {names[v]: [names[u] for u in used] for v, used in predictors.items()},
        "left_out": table["left_out"] or (),
        "concerns": flattened(tree["_concerns"]),
        "rule_texts": rule_texts(table),
        "answers": None if ruled is None else ruled.only(*_ANSWERS),
    }


def imputations(tree: Tree) -> Imputations:
    """The filled cells are found again by comparing the frames."""
    frames, original, imputer = tree["stored_frames"], tree["stored_original"], tree["imputer"]
    core = Imputations.of(frames, original, imputer=imputer)
    if imputer is not None and (rules := imputer._core.rules):
        history = History.of_rules(rules.derived, rules.only_if, rules.otherwise)
        core = replace(
            core, history=history.with_filled(core.columns[core.filled_cells.any(axis=0)]), groups=rules.groups
        )
        with suppress(ValueError):  # a condition may be a function that does not run here
            core = core.without_skipped([*rules.only_if, *history.descendants(rules.only_if)])
    if (gaps := tree["gap_record"]) is not None:
        guessed = ColumnHistory(Kind.MAPPED, is_filled=True, is_exact=False, is_added=True)
        history = core.history.with_columns(dict.fromkeys(gaps["unsure"] or (), guessed))
        core = replace(core, history=history, missing_cells=core.missing_cells | gaps["cells"])
    return replace(core, labels=tree["_labels"] or {})
