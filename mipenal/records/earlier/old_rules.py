"""An imputation's rules in the words of release 0.2.0. Results without data hold only those words."""

import re
from collections.abc import Hashable
from typing import Any

from ..._checks import listing
from ...families import get_family
from ...imputation.methods.method import METHODS
from ...storage import Fields
from .trees import Tree


def _bounds_text(low: Any, high: Any) -> str:
    low, high = (end if end is None or isinstance(end, str) else f"{end:g}" for end in (low, high))
    if low is None or high is None:
        return "not bounded" if low is high else f"at most {high}" if low is None else f"at least {low}"
    return f"between {low} and {high}"


def _shift_text(table: Tree, name: Hashable, shift: float) -> str:
    v = table["names"].index(name)
    if v not in table["plan"]["levels"]:
        return f"shifted by {shift:+g}"
    last = table["plan"]["levels"][v][-1]
    levels = table["levels"][v]
    return f"log odds of {f'{last:g}' if levels is None else listing([levels[int(last)]])} shifted by {shift:+g}"


def rule_texts(table: Tree) -> list[tuple[Hashable, str]]:
    """Pairs of a column and one of its rules."""
    if (ruled := table["ruled"]) is None:
        return []
    rules = ruled["rules"]
    lines = [(name, f"derived as {rule['text']}") for name, rule in rules["derived"].items()]
    for name, condition in rules["only_if"].items():
        otherwise = listing([rules["otherwise"][name]]) if name in rules["otherwise"] else "missing"
        lines.append((name, f"only if {condition['text']}, and otherwise {otherwise}"))
    for name, ends in rules["bounds"].items():
        is_censored = table["names"].index(name) in (table["plan"]["roles"]["censored"] or ())
        lines.append((name, _bounds_text(*ends) + (", as a censored value" if is_censored else "")))
    lines += [(name, _shift_text(table, name, shift)) for name, shift in rules["shift"].items()]
    if (groups := rules["groups"]) is not None:
        lines.append((groups, f"{ruled['given'][groups].nunique():,} clusters, with random intercepts"))
        lines += [(name, f"one value for each {groups}") for name in ruled["cluster_level"] or ()]
    if (spec := rules["analysis"]) is not None:
        formula = spec["formula"]
        named = [":".join(variable["name"] for variable in term) for term in formula["terms"]]
        terms = " + ".join(named if len(named) <= 12 else [*named[:10], f"{len(named) - 10} more terms"]) or "1"
        lines.append((formula["outcome"]["name"], f"compatible with a {spec['family'].kind} model on {terms}"))
    return lines


def _bound(text: str | None) -> float | str | None:
    return float(text) if text is not None and re.fullmatch(r"-?(inf|[\d.]+(e[-+]\d+)?)", text) else text


def _read_rules(lines: tuple[tuple[str, str], ...]) -> Fields:
    """The rules of an account, from their words."""
    record: Fields = {"derived": {}, "only_if": {}, "bounds": {}, "shifts": {}}
    for name, text in lines:
        limits = text.removesuffix(", as a censored value")
        if found := re.fullmatch(r"derived as (.*)", text, re.DOTALL):
            record["derived"][name] = {"text": found[1]}
        elif found := re.fullmatch(r"only if (.*), and otherwise (.*)", text, re.DOTALL):
            record["only_if"][name] = ({"text": found[1]}, None if found[2] == "missing" else found[2].strip("'"))
        elif found := re.fullmatch(r"(?:log odds of (.*) )?shifted by (.*)", text):
            if float(found[2]):
                record["shifts"][name] = (float(found[2]), found[1] and found[1].strip("'"))
        elif found := re.fullmatch(r"between (.*) and (.*)|at least (.*)|at most (.*)", limits):
            record["bounds"][name] = (_bound(found[1] or found[3]), _bound(found[2] or found[4]), limits != text)
        elif found := re.match(r"([\d,]+) clusters", text):
            shared = tuple(column for column, rule in lines if rule == f"one value for each {name}")
            count = int(found[1].replace(",", ""))
            record["groups"] = {"column": name, "count": count, "shared": shared, "has_intercepts": True}
    return record


def account(tree: Tree | None, formula: Tree, family: str) -> Fields | None:
    """How the imputations were made that were analysed by this formula and family."""
    if tree is None:
        return None
    methods = tree["methods"]
    weighed = tuple(name for name, method in methods.items() if method == "compatible")
    outcome = set(map(str, formula["outcome"]["columns"]))
    others = (methods.keys() - outcome) or methods.keys()
    record = tree.only("sweeps", "columns", "without_outcome") | _read_rules(tree["rules"])
    record |= {
        "methods": {
            name: "regression" if name in weighed else METHODS[method].words for name, method in methods.items()
        },
        "has_outcome": not others <= set(tree["without_outcome"]),
        "via_hazard": tree["is_survival"] and len(weighed) < len(methods),
        "other_survival": tree["other_survival"] and {"text": tree["other_survival"]},
    }
    if found := re.fullmatch(r"compatible with a (\w+) model on (.*)", tree["analysis"] or "", re.DOTALL):
        terms = tuple(found[2].split(" + "))
        analysed = {":".join(variable["name"] for variable in term) for term in formula["terms"]}
        is_same_outcome = set(tree["outcome"]) == outcome and not tree["other_survival"]
        text = formula["outcome"]["name"] if is_same_outcome else tree["other_survival"] or ", ".join(tree["outcome"])
        record["compatible"] = {
            "columns": weighed,
            "model": get_family(found[1]).model_name,
            "outcome": {"text": text, "columns": tree["outcome"]},
            "terms": terms,
            "covers_analysis": is_same_outcome and found[1] == family and analysed <= set(terms),
        }
    return record
