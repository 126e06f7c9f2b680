"""The formulas, specifications and designs of format 2 as today's records."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...design.design import Design
from ...exceptions import quiet
from ...formula.parser import Formula
from ...formula.row_values import named_frames
from ...report.note import Note
from ...sample.subjects import FollowUp
from ...storage import Fields
from ..formulas import FORMULA, is_dependable
from ..statements import ARRAYS, DESIGN, FAMILY
from . import old_headings
from .old_rules import account
from .trees import Tree, flattened

_ADVICE = re.compile(r"(?<=\.) (Impute|Merge|Use|Keep|Give|Penalise|Try|Leave|In params)\b.*", re.DOTALL)
_RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}

# Formulas


def _variable(tree: Tree | None) -> tuple[Any, ...] | None:
    return None if tree is None else (tree["name"], tree["columns"], tree["code"])


def packed_value(tree: Tree) -> Fields:
    return {"packed": tree.fields}


def names(namespace: Tree) -> Fields:
    return {name: packed_value(entry) for name, entry in namespace["_entries"].items()}


def expression(tree: Tree | None) -> Fields | None:
    if tree is None:
        return None
    return tree.only("text", "place", "code", "columns", "is_function") | {"names": names(tree["namespace"])}


def formula(tree: Tree | None) -> Formula | None:
    if tree is not None and tree.converted is None:
        survival = tree["survival"]
        record = {
            "outcome": _variable(tree["outcome"]),
            "terms": tuple(tuple(map(_variable, term)) for term in tree["terms"]),
            "intercept": tree["intercept"],
            "names": names(tree["namespace"]),
            "survival": survival and {part: _variable(survival[part]) for part in ("start", "stop", "event")},
        }
        tree.converted = FORMULA.read(record)
    return None if tree is None else tree.converted


def _coding(tree: Tree) -> Fields:
    verdicts = {_variable(variable): verdict for variable, verdict in (tree["_checks"] or {}).items()}
    verdicts = {variable[1:]: verdict for variable, verdict in verdicts.items() if variable}  # whatever its spelling
    variables = [
        encoder.only("levels", "width", "varies")
        | {
            "variable": _variable(variable),
            "learned": {name: packed_value(state) for name, state in encoder["evaluate"]["learned"].items()},
            "for_new_rows": flattened(verdicts.get((variable["columns"], variable["code"]))),
        }
        for variable, encoder in tree["encoders"].items()
    ]
    terms = [
        (
            term["name"],
            tuple(map(_variable, term["variables"])),
            term["column_names"],
            [[(_variable(variable), contrast) for variable, contrast in block] for block in term["blocks"]],
        )
        for term in tree["terms"]
    ]
    return {"variables": variables, "terms": terms, "all_numeric": bool(tree["all_numeric"])}


# Specifications


def family(tree: Tree) -> Fields:
    return {"family": tree.kind} | tree.only("ties")


def _named_columns(spec: Tree) -> Fields:
    """Where ``sampled_by`` is absent, ``reserved`` lists the columns: the weights first, and the groups after them."""
    if (given := spec["sampled_by"]) is not None:
        return given | {"survey_columns": () if given["survey"] is None else tuple(given["survey"].columns)}
    sampling = spec["sampling"]
    others = [*(spec["strata"]["columns"] if spec["strata"] else ())]
    if not isinstance(spec["offset"], np.ndarray):
        others.append(spec["offset"])
    columns = [name for name in spec["reserved"] if name not in others]
    if sampling["stages"] is not None:
        return {"survey_columns": tuple(columns), "has_arrays": True}
    arrays = {"weights": sampling["weights"], "groups": sampling["clusters"]}
    options = [option for option, array in arrays.items() if array is not None]
    return dict(zip(options, columns)) | {"has_arrays": len(columns) < len(options)}


def statement(spec: Tree | None) -> Fields | None:
    if spec is None:
        return None
    return spec.only("offset", "keep", "penalty_factor", "is_exposure") | {
        "formula": formula(spec["formula"]),
        "family": family(spec["family"]),
        "sampling": flattened(spec["sampling"]),
        "named": _named_columns(spec),
        "strata": flattened(spec["strata"]),
        "subset": expression(spec["subset"]),
    }


# Designs


def for_papers(notes: Any) -> Any:
    """Release 0.2.0 printed a fit's cautions in journal tables. They stay there, without their advice."""
    return type(notes)(Note(note, _ADVICE.sub("", note)) for note in notes)


def _arrays(stack: Tree, has_intercept: bool) -> Fields:
    response = stack["response"]
    outcome = {"type": "survival" if "stop" in response else "values"} | response.fields
    converted = {"family": family(stack["family"]), "table": stack["table"].fields, "outcome": outcome}
    return stack.only("starts", "offset", "weight", "fold", "tilt") | converted | {"has_intercept": has_intercept}


def _in_subset(tree: Tree) -> Array | None:
    """From the weights of the stack, since the subset may be a function that does not run here."""
    if (data := tree["_all_data"]) is None:
        return None
    stack = tree["_stack"]
    inside = np.zeros((data.m, data.nobs), bool)
    inside[:, tree["_subjects"]] = True if stack["tilt"] is None else (stack["tilt"] > 0) | (stack["weight"] == 0)
    return inside


def _code(variable: Tree | None) -> Fields | None:
    return None if variable is None else {"text": variable["name"], "columns": tuple(map(str, variable["columns"]))}


def _fit_record(tree: Tree) -> Fields:
    spec = tree["spec"]
    outcome = {"code": _code(spec["formula"]["outcome"]), "event": tree["event"]}
    if (survival := spec["formula"]["survival"]) is not None:
        outcome |= {"start": _code(survival["start"]), "time": _code(survival["stop"])}
        outcome["status"] = _code(survival["event"])
    model = FAMILY.read(family(spec["family"]))
    ratio = tree["ratio_name"] or _RATIOS.get(model.name)
    words = {"label": model.label, "regression": model.model_name, "details": tuple(model.model_details)}
    record = old_headings.sample_record(tree["facts"]) | {"outcome": outcome}
    record["model"] = words | {"ratio": None if ratio == "exp(coef)" else ratio}
    record["weights_vary"] = np.ndim(spec["sampling"]["weights"]) > 1
    if (subset := spec["subset"]) is not None:
        record["subset"] = {"text": subset["text"], "columns": tuple(map(str, subset["columns"]))}
    if spec["strata"] is not None:
        record["strata_columns"] = tuple(map(str, spec["strata"]["columns"]))
    if (offset := spec["offset"]) is not None:
        column = None if isinstance(offset, np.ndarray) else str(offset)
        record["offset"] = {"column": column, "is_exposure": bool(spec["is_exposure"])}
    return record


def _lasting(tree: Tree) -> Fields:
    """What a design knew of its data when they were removed."""
    derived = {
        name: {"kind": "derived", "sources": rule["columns"], "rule": expression(rule)}
        for name, rule in (tree["_derived"] or {}).items()
    }
    spec = tree["spec"]
    imputed = account(tree["gaps"]["account"], spec["formula"], spec["family"].kind)
    return tree.only("m", "nobs", "sample_size", "input_columns") | {
        "record": _fit_record(tree),
        "variables": flattened(tree["variable_facts"]),
        "gaps": flattened(tree["gaps"]) | {"account": imputed},
        "imputation_notes": for_papers(tree["imputation_notes"]),
        "history": {"columns": derived},
        "labels": tree["_labels"] or {},
    }


def _settle(design: Design, arrays: Fields) -> None:
    """Decide what a design decides now and did not then: who the subjects are, and how the outcome is coded."""
    stack = ARRAYS.read(arrays)
    spec = design.whole_spec
    groups = design.all_data._core.groups
    sampling = spec.sampling
    if design.family.outcome.has_times:
        sampling = sampling.with_possible_subjects(design.all_data._core.frames[0], groups)
    sampling = sampling.with_subjects_settled(FollowUp.of(stack.response), stack.weight > 0, design.rows)
    with quiet(), suppress(ValueError):  # a function of the formula may not run here
        spec = spec.with_outcome_of(named_frames(design.data._core.frames))
    design.whole_spec = replace(spec, sampling=sampling, named=replace(spec.named, imputed_groups=groups))
    vars(design).pop("spec", None)
    if not is_dependable(spec.formula.namespace):
        design.stack = stack


def design(tree: Tree) -> Design:
    """The design itself, which every object that shared the tree shares."""
    if tree.converted is not None:
        return tree.converted
    stated = statement(tree["_whole_spec"] or tree["spec"])
    assert stated is not None
    if stated["strata"] is not None:
        stated["strata"]["levels"] = tree["spec"]["strata"]["levels"]
    late = tree.only("term_names", "column_names", "starts", source="_coded_on")
    record = {
        "statement": stated,
        "data": tree["_all_data"] or tree["_data"],
        "in_subset": _in_subset(tree),
        "centre": tree["centre"],
        "coding": late if tree["_coding"] is None else _coding(tree["_coding"]),
    }
    tree.converted = DESIGN.read(record if record["data"] is not None else record | _lasting(tree))
    if record["data"] is not None:
        _settle(tree.converted, _arrays(tree["_stack"], tree["has_intercept"]))
    return tree.converted


def model(tree: Tree) -> Fields:
    return {"design": design(tree["design"]), "statement": statement(tree["spec"]), "data": tree["_data"]}
