"""The results and documents of format 2 as today's records."""

import numpy as np

from ...interop.statsmodels_fits.opaque_pickles import KeptFits
from ...interop.statsmodels_fits.pooled_fits import ForeignSource
from ...selectors.double.double_results import AMONG_MANY, CLAIMS
from ...storage import Fields
from ..shapes import Ready, make
from . import old_headings
from .old_statements import design, for_papers, names, packed_value
from .trees import Tree, flattened

_SELECTED = "the same data chose the terms"
_LINKS = {
    "gaussian": "identity",
    "binomial": "logit",
    "poisson": "log",
    "cox": "identity",
    "survival scale": "survival",
}
# By selector: the type of its options and of its record, and what it calls its own estimates.
_METHODS = {
    "StackedElasticNet": ("penalised", "penalised"),
    "GroupedLasso": ("penalised", "penalised"),
    "StackedSLOPE": ("penalised", "penalised"),
    "MIStepwise": ("stepwise", None),
    "MiG": ("greedy", None),
    "SeparateLasso": ("separate", "averaged"),
    "BootstrapLasso": ("bootstrap", "averaged"),
    "MIRL": ("random lasso", "averaged"),
    "ABSLOPE": ("adaptive slope", "estimate"),
    "DoubleSelection": ("double", None),
}


def _baselines(trees: list[Tree] | None) -> Fields:
    records = flattened(trees or [])
    for record in records:
        if (variance := record.get("variance")) is not None:
            variance["of_hazard"] = variance.pop("own")
    return {"baselines": records} if records else {}


# Pooled results


def _design_fits(tree: Tree) -> Fields:
    fitted = design(tree["design"])
    fits = dict(tree["fits"].fields)
    fits["ancillaries"] = np.empty((len(fits["deviance"]), 0))
    if tree["design"]["spec"]["family"].kind == "gaussian":
        fits["ancillaries"] = fits["deviance"][:, None] / max(tree["nobs"] - len(tree["columns"]), 1)
    record = tree.only("nobs", "converged", "separated", terms="term_numbers") | {
        "type": "design",
        "design": fitted,
        "model": tree["model"],
        "covariance": tree["covariance"]["kind"],
        "by_imputation": fits,
        "follows_selection": any(_SELECTED in note for note in tree["notes"]),
        "cautions": for_papers(tree["cautions"] or ()),
        "notes": for_papers([note for note in tree["notes"] if _SELECTED not in note]),
    }
    if fitted.has_data:
        return record
    return record | tree.only("clusters", "df_complete", "_null_deviance") | _baselines(tree["baselines"])


def _foreign_link(tree: Tree) -> Fields:
    return {"name": tree["name"], "link": tree["link"] and packed_value(tree["link"])}


def _pickles(trees: tuple[Tree, ...] | None) -> tuple[Fields, ...]:
    return tuple({"payload": tree["payload"], "names": names(tree["names"])} for tree in trees or ())


def _live_fits(tree: Tree) -> ForeignSource:
    """Format 1 held statsmodels' fits themselves, from which everything is read again."""
    if tree.converted is None:
        kept = make(KeptFits, {"_live": tree["results"]})  # it looks for the formula's names when they are needed
        tree.converted = ForeignSource(kept.get(), tree["names"], tree["m"])
        vars(tree.converted).update(_fits=kept, notes=for_papers(tree["notes"]))
    return tree.converted


def _foreign_fits(tree: Tree) -> Fields | Ready:
    if "results" in tree:
        return Ready(_live_fits(tree))
    description, kept, bare = tree["description"], tree["_fits"], tree["_bare"]
    return tree.only("names", "converged") | {
        "type": "foreign",
        "record": old_headings.foreign_record(description["facts"], tree["ratio_name"], bool(tree["compares_risks"])),
        "notes": for_papers(tree["notes"]),
        "description": description.fields | {"link": _foreign_link(description["link"])},
        "fits": kept and {"pickles": _pickles(kept["_pickles"]), "failure": kept["_failure"]},
        "equations": bare and flattened(bare) | {"designs": _pickles(bare["designs"])},
    }


def pooled(tree: Tree) -> Fields:
    source = tree["source"]
    return tree.only("_estimates", "_covariances", "df_complete", "df_method") | {
        "names": list(tree["names"]),
        "fits": _foreign_fits(source) if source.kind == "foreign fits" else _design_fits(source),
        "version": tree["version"],
    }


# Selections


def _normal_model(tree: Tree | None) -> Fields | None:
    if tree is None:
        return None
    rotations = [(block.start, block.stop, matrix) for block, matrix in tree["rotations"]]
    return tree.fields | {"design": design(tree["design"]), "rotations": rotations}


def selection(tree: Tree) -> Fields:
    """With the fields of every subclass, of which each takes its own."""
    fitted = design(tree["design"])
    method, label = next(_METHODS[cls.__name__] for cls in type(tree["model"]).__mro__ if cls.__name__ in _METHODS)
    record = tree.only(
        "model", "_coef", "_imputations", "alpha", "L1_wt", "folds", "gamma", "path", "_by_copy", "_rule"
    )
    record |= tree.only("_adaptive_weights", "_final", "skipped", "initial", "_probability", "threshold", "importance")
    record |= tree.only(
        "raw_params", "threshold_cv", "sigma", "sparsity", "trace", "_tests", "controls", "tested_terms"
    )
    record |= {
        "design": fitted,
        "options": tree["options"].fields | {"type": method},
        "chosen": np.isin(np.arange(len(fitted.term_names)), tree["term_numbers"]),
        "notes": {"texts": list(tree["_notes"]), "converged": tree["converged"]},
        "record": old_headings.selection_record(method, tree),
        "estimate_label": label,
        "version": tree["version"],
        "steps": flattened(tree["_steps"]),
        "normal": _normal_model(tree["_normal"]),
        "effects": flattened(tree["pooled_effects"]),
    }
    if method == "double":
        record["claims"] = (CLAIMS, AMONG_MANY) if len(tree["controls"]) > 1 else (CLAIMS,)
    if fitted.has_data:
        return record
    doubt = tree["_weak_evidence"]
    record["weak_evidence"] = doubt and for_papers([doubt])[0]
    return record | tree.only("_sizes", "_knows_gaps", refit="refit_or_reason") | _baselines(tree["_baselines"])


def path(tree: Tree) -> Fields:
    fields = tree.only("alphas", "sizes", "cv_mean", "cv_se", "criterion", "converged", "_coef", "_rule")
    return fields | {"design": design(tree["design"])}


# What was computed from results


def prediction(tree: Tree) -> Fields:
    scale = tree["_scale"]
    record = {"pooled": flattened(tree["_link"]), "index": tree["_index"]}
    if scale.kind == "foreign fits":
        return record | {"scale": Ready(_live_fits(scale).link)}
    return record | {"scale": _foreign_link(scale) if scale.kind == "foreign link" else _LINKS[scale.kind]}


def t_test(tree: Tree) -> Fields:
    return {"ratio_name": "exp(coef)", "exponentiate": False} | flattened(tree)


def margins(tree: Tree) -> Fields:
    facts = tree["_facts"]
    words = tree.only("_title", "_quantity", "_notes", heading="_facts", footnotes="_notes") | {
        "labels": tree["_labels"] or list(map(str, tree["_names"])),
        "paper_heading": {name: facts[name] for name in ("Subjects", "Imputations", "Horizon") if name in facts},
    }
    return tree.only("_names", "_is_ratio", "_is_tested") | {"pooled": flattened(tree["_pooled"]), "words": words}


def performance(tree: Tree) -> Fields:
    """Its text is kept as it was written, so the records behind that hold only what else is read."""
    facts = tree["_facts"]
    scoring = {
        "model": old_headings.sample_record(facts),
        "counts": old_headings.counts(facts),
        "is_new": tree["title"] == "Performance on other subjects",
        "horizon": float(facts["Horizon"].replace(",", "")) if "Horizon" in facts else None,
    }
    record = tree.only("_table", "_notes", heading="_facts") | {
        "curves": flattened(tree["_curves"]),
        "scoring": scoring,
    }
    if "resamples" not in tree:
        return record
    scheme = {"method": "bootstrap", "runs": tree["resamples"], "imputing": "none", "title": ""}
    return record | {
        "scheme": scheme | {"selects": bool(tree["selects"]), "failures": tuple(tree["failures"])},
        "selection_frequency": tree["selection_frequency"],
        "term_labels": tree["labels"] or {},
        "methods_paragraph": tree["statement"] or "",
    }


def splitting(tree: Tree) -> Fields:
    facts = tree["_facts"]
    return tree.only("frequency", "_notes", adjusted="pvalues_by_split", heading="_facts") | {
        "selected": tuple(tree["_selected"]),
        "model": old_headings.sample_record(facts),
        "selector": facts.get("Selector", ""),
        "shares_imputations": False,
        "failures": ("",) * tree["failed"],
        "imputation_notes": (),
    }
