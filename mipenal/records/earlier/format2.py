"""Format 2, in which every class of release 0.2.0 was a kind with its attributes as fields."""

from collections.abc import Callable
from typing import Any

from ...storage import Fields
from ..catalogue import class_named, read_public
from ..shapes import Ready
from . import format1, old_imputations, old_results, old_statements
from .trees import Tree, flattened

# The kinds that were public classes. Any other stays a tree until the public object that holds it is converted.
_CLASSES = {
    "imputed data": "ImputedData",
    "imputer": "Imputer",
    "survey": "Survey",
    "model": "Model",
    "pooled GLM": "PooledGLM",
    "pooled Cox": "PooledCox",
    "stacked elastic net": "StackedElasticNet",
    "grouped lasso": "GroupedLasso",
    "stacked SLOPE": "StackedSLOPE",
    "MI-stepwise": "MIStepwise",
    "MiG": "MiG",
    "separate lasso": "SeparateLasso",
    "bootstrap lasso": "BootstrapLasso",
    "MIRL": "MIRL",
    "ABSLOPE": "ABSLOPE",
    "double selection": "DoubleSelection",
    "pooled results": "PooledResults",
    "partly pooled results": "PooledResults",
    "pooled mixed results": "PooledMixedResults",
    "pooled Cox results": "PooledCoxResults",
    "penalised results": "PenalisedResults",
    "grouped results": "GroupedResults",
    "step results": "StepResults",
    "MiG results": "MiGResults",
    "resampled results": "ResampledResults",
    "MIRL results": "MIRLResults",
    "ABSLOPE results": "ABSLOPEResults",
    "double selection results": "DoubleSelectionResults",
    "path": "PathResults",
    "prediction": "Prediction",
    "t test": "TTest",
    "F test": "FTest",
    "margins": "Margins",
    "performance": "Performance",
    "validation": "Validation",
    "split results": "SplitResults",
    "summary": "Summary",
    "journal table": "JournalTable",
    "comparison": "Comparison",
}
# By public class, for it and its subclasses.
_CONVERSIONS: dict[str, Callable[[Tree], Any]] = {
    "ImputedData": lambda tree: {"core": Ready(old_imputations.imputations(tree))},
    "Imputer": old_imputations.imputer,
    "Survey": flattened,
    "Model": old_statements.model,
    "PooledResults": old_results.pooled,
    "SelectionResults": old_results.selection,
    "PathResults": old_results.path,
    "Prediction": old_results.prediction,
    "TTest": old_results.t_test,
    "FTest": flattened,
    "Margins": old_results.margins,
    "Performance": old_results.performance,
    "SplitResults": old_results.splitting,
    "Summary": flattened,
}
# Every attribute that a public object had. Any other is the user's.
_OURS = """
    L1_wt alpha alphas controls converged criterion cv_mean cv_se design df df_complete df_denom df_method df_num effect
    facts failed failures folds frequency gamma gap_record importance imputer initial labels m maxiter method model
    names nobs notes options params path pooled pooled_effects psu pvalue pvalues pvalues_by_split raw_params
    refit_or_reason replicates resamples riv scale sd selected selection_frequency selects sigma sizes skipped source
    sparsity spec splits statement statistic stored_frames stored_original strata table tables term_numbers tested_terms
    threshold threshold_cv title trace tvalue version weights
    _adaptive_weights _alpha _baselines _by_copy _chains _coef _columns _concerns _covariances _curves _data _estimates
    _exponentiate _facts _final _has_row _imputations _index _is_ratio _is_tested _knows_gaps _labels _link _names
    _normal _notes _numbers _observed _pooled _probability _quantity _ratio _ratio_name _refit_or_reason _rows _rule
    _scale _selected _sizes _steps _table _tests _title _weak_evidence
""".split()  # noqa: SIM905


def _family_of(cls: type) -> str:
    return next(parent.__name__ for parent in cls.__mro__ if parent.__name__ in _CONVERSIONS)


def _converted(cls: type, tree: Tree) -> Any:
    added = {name: value for name, value in tree.fields.items() if name not in _OURS}
    return read_public(_CONVERSIONS[_family_of(cls)](tree) | {"attributes": added}, cls)


def from_format_2(kind: str, fields: Fields, subclass: type | None) -> Any:
    tree = Tree(kind, fields)
    return _converted(subclass or class_named(_CLASSES[kind]), tree) if kind in _CLASSES else tree


def from_format_1(cls: type, attributes: Fields) -> Any:
    """A public object of format 1."""
    return _converted(cls, format1.tree_of(_family_of(cls), attributes))
