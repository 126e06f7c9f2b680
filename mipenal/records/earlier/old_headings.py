"""What was done, read from the lines of a summary's heading. Formats 1 and 2 had no other record of it."""

import re

from ...storage import Fields
from .trees import Tree

Facts = dict[str, str]


def _number(text: str) -> float:
    return float(text.split()[0].replace(",", ""))


def _whole(text: str | None) -> int | None:
    return None if text is None else round(_number(text))


def _count(text: str | None) -> Fields | None:
    """As "1,234", "12.3 (mean)" or "12 to 14"."""
    if text is None:
        return None
    ends = [_number(end) for end in text.split(" to ")]
    return {"mean": sum(ends) / len(ends), "varies": "mean" in text or len(ends) > 1}


def counts(facts: Facts) -> Fields:
    """Rows that were called subjects are known to be so only if there were no clusters."""
    rows = _count(facts.get("Subjects") or facts.get("Rows") or facts.get("Observations"))
    return {
        "rows": rows,
        "subjects": rows if "Subjects" in facts and "Clusters" not in facts else None,
        "events": _count(facts.get("Events")),
        "clusters": _whole(facts.get("Clusters")),
        "are_periods": "Rows" in facts,
    }


def _survey(facts: Facts) -> Fields | None:
    if "Design df" not in facts:
        return None
    strata = re.search(r"in ([\d,]+) strata", facts.get("PSUs", ""))
    return {
        "df": _number(facts["Design df"]),
        "psus": _whole(facts.get("PSUs")),
        "strata": _whole(strata[1]) if strata else 1,
        "replicates": _whole(facts.get("Replicate weights")),
    }


def sample_record(facts: Facts) -> Fields:
    """As much of the record of a fit as a heading tells."""
    return {
        "imputations": _whole(facts.get("Imputations")) or 1,
        "counts": counts(facts),
        "strata": _whole(facts.get("Strata")),
        "survey": _survey(facts),
        "is_weighted": "sampling weights" in facts.get("With", ""),
    }


def foreign_record(facts: Facts, ratio: str, compares_risks: bool) -> Fields:
    record = sample_record(facts) | {"covariance": facts.get("Covariance"), "is_foreign": True}
    if "Outcome" in facts:
        record["outcome"] = {"code": {"text": facts["Outcome"]}}
    if "Model" in facts:
        named_ratio = None if ratio == "exp(coef)" else ratio
        record["model"] = {"label": facts["Model"], "ratio": "risk ratio" if compares_risks else named_ratio}
    return record


def _tuning(line: str) -> Fields | None:
    """As "10-fold CV, 1 SE rule", "BIC" or "none (alpha given)"."""
    if folds := re.match(r"(\d+)-fold", line):
        return {"rule": "1se" if "1 SE" in line else "min", "folds": int(folds[1])}
    return None if line.startswith("none") else {"rule": line.lower()}


def _penalised(results: Tree, options: Tree) -> Fields:
    title = results["title"]
    form = "slope" if "SLOPE" in title else "grouped" if title.startswith("Grouped") else "stacked"
    return {
        "form": form,
        "alpha": float(results["alpha"]),
        "is_alpha_tuned": options["alpha"] is None,
        "tuning": _tuning(results["facts"]["Tuning"]),
        "l1_share": results["L1_wt"],
        "is_share_tuned": isinstance(options["L1_wt"], list) and len(options["L1_wt"]) > 1,
        "gamma": results["gamma"],
        "downweights_missing": bool(options["downweight_missing"]),
        "fdr": options["fdr"] if form == "slope" and options["lambdas"] is None else None,
    }


def selection_record(method: str, results: Tree) -> Fields:
    """The record of what a selector did. ``method`` is the type of that record."""
    options, facts = results["options"], results["facts"]
    record: Fields = {"type": method}
    if "Each lasso" in facts:
        record |= {"each_lasso": _tuning(facts["Each lasso"]), "threshold": results["threshold"]}
    match method:
        case "penalised":
            record |= _penalised(results, options)
        case "stepwise":
            record |= options.only("direction", "test")
            record["p_enter"] = None if options["direction"] == "backward" else options["p_enter"]
            record["p_remove"] = None if options["direction"] == "forward" else options["p_remove"]
        case "greedy":
            record |= options.only("rule", "p_enter")
        case "bootstrap":
            record |= options.only("bootstraps", "weakness")
        case "random lasso":
            folds = re.search(r"(\d+)-fold", facts["Threshold"])
            tuned_folds = None if results["threshold_cv"] is None else int(folds[1]) if folds else 4
            record |= options.only("bootstraps") | {"threshold_folds": tuned_folds}
        case "adaptive slope":
            record |= options.only("fdr", algorithm="method") | results.only("sigma", "sparsity")
            record |= {"rounds": int(facts["Rounds"]), "is_sigma_given": "Sigma (given)" in facts}
        case "double":
            record |= {"tested": _whole(facts["Terms tested"]), "outcome_lasso": _tuning(facts["Outcome lasso"])}
            record |= {"covariance": facts["Covariance"], "fdr": None if options["terms"] else options["fdr"]}
    return record
