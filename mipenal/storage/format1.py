"""Format 1: the plain pickles of release 0.1.0, which name each class by its path and hold its attributes.

A pickle builds the parts of an object before the object, so a migration finds its parts migrated already.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .kinds import Fields, build, class_of, kind_of

# The kind of each class, by its module under mipenal. A test checks that each path still gives its classes.
PATHS = {
    "data.imputed": {"ImputedData": "imputed data"},
    "design.design": {"Design": "design"},
    "design.parser": {"Formula": "formula"},
    "design.specification": {"Specification": "specification"},
    "design.variables": {"Variable": "variable"},
    "families": {"Gaussian": "gaussian", "Binomial": "binomial", "Poisson": "poisson"},
    "imputation.chain": {"Chain": "chain"},
    "imputation.imputer": {"Imputer": "imputer"},
    "imputation.plan": {"Plan": "plan"},
    "imputation.table": {"Recipe": "recipe", "Table": "imputation table"},
    "models.abslope": {"ABSLOPE": "ABSLOPE", "ABSLOPEResults": "ABSLOPE results", "_Normal": "normal model"},
    "models.base": {"Model": "model"},
    "models.bootstrap": {"BootstrapLasso": "bootstrap lasso"},
    "models.comparison": {"Comparison": "comparison"},
    "models.grouped": {"GroupedLasso": "grouped lasso", "GroupedResults": "grouped results"},
    "models.hypotheses": {"FTest": "F test", "TTest": "t test"},
    "models.mig": {"MiG": "MiG", "MiGResults": "MiG results"},
    "models.mirl": {"MIRL": "MIRL", "MIRLResults": "MIRL results"},
    "models.penalised_results": {"PathResults": "path", "PenalisedResults": "penalised results"},
    "models.pool": {"ForeignSource": "foreign fits"},
    "models.pooled": {"DesignSource": "design fits", "PooledGLM": "pooled GLM"},
    "models.pooled_results": {"PooledResults": "pooled results", "Prediction": "prediction"},
    "models.resampled": {"ResampledResults": "resampled results"},
    "models.separate": {"SeparateLasso": "separate lasso"},
    "models.slope": {"StackedSLOPE": "stacked SLOPE"},
    "models.splitting": {"SplitResults": "split results"},
    "models.stacked": {"StackedElasticNet": "stacked elastic net"},
    "models.step_results": {"Step": "step", "StepResults": "step results"},
    "models.stepwise": {"MIStepwise": "MI-stepwise"},
    "pooling.rubin": {"Pooled": "pooled numbers"},
    "report.summary": {"Number": "number", "Summary": "summary", "Table": "table"},
    "solvers.glm": {"Covariance": "covariance", "Fits": "fits"},
    "solvers.stack": {"Stack": "stack"},
}

# By model: the kind of its options.
_OPTIONS = {
    "stacked elastic net": "penalised options",
    "grouped lasso": "penalised options",
    "stacked SLOPE": "penalised options",
    "MI-stepwise": "stepwise options",
    "MiG": "MiG options",
    "MIRL": "MIRL options",
    "bootstrap lasso": "bootstrap options",
    "separate lasso": "separate options",
    "ABSLOPE": "ABSLOPE options",
}


def _renamed(fields: Fields, **new_names: str) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _without(fields: Fields, *names: str) -> Fields:
    return {name: value for name, value in fields.items() if name not in names}


def _formula(fields: Fields) -> Fields:
    def packed(module: str | None, content: Any) -> Any:
        if module is None:
            return build("packed", module=None, name=None, payload=content, python=None)
        return build("packed", module=module, name=content, payload=None, python=None)

    entries = {name: packed(*entry) for name, entry in fields["namespace"].items()}
    return fields | {"namespace": build("namespace", _entries=entries)}


def _specification(fields: Fields) -> Fields:
    sampling = build("sampling", weights=fields["weights"], clusters=fields["clusters"])
    return _without(fields, "weights", "clusters") | {"sampling": sampling}


def _stack(fields: Fields) -> Fields:
    first_column = fields["x"][:, 0]
    has_intercept = bool(fields["starts"][1] == 1 and (first_column == 1).all())
    table = getattr(class_of("cell table"), "of")(fields["x"][rows] for rows in fields["rows"])  # noqa: B009
    response = build("response", values=fields["y"])
    return _without(fields, "x", "rows", "y") | {"table": table, "response": response, "has_intercept": has_intercept}


def _design(fields: Fields) -> Fields:
    """It holds no coding, which is learned again from ``_coded_on`` when new rows are first predicted."""
    fields = _renamed(fields, data="_data", stack="_stack", coded_on="_coded_on")
    return _without(fields, "family") | {"_coding": None}


def _plan(fields: Fields) -> Fields:
    """``columns`` stays for `_imputer` to take."""
    subjects, variables = fields["values"].shape
    added = {"outcome": np.zeros(variables, bool), "repeats": np.zeros(subjects, bool)}
    return _without(fields, "linear", "discrete", "screened", "_norms") | added


def _imputer(fields: Fields) -> Fields:
    fields = _renamed(fields, _table="table")
    return fields | {"_columns": fields["table"].plan.columns, "_concerns": []}


def _model(fields: Fields) -> Fields:
    return _renamed(fields, _spec="spec", _design="design", _table="table")


def _selection(fields: Fields) -> Fields:
    options = build(_OPTIONS[kind_of(type(fields["model"]))], **fields["_options"])
    fields = _renamed(fields, _design="design", _terms="term_numbers", _title="title", _facts="facts")
    return _without(fields, "_options", "_refit_or_reason") | {"options": options}


def _foreign_fits(fields: Fields) -> Fields:
    """Its description is read from the fits when it is first needed."""
    return _without(fields, "results", "model") | {"_fits": build("kept foreign fits", _live=fields["results"])}


def _prediction(fields: Fields) -> Fields:
    """``_mean`` is a method of the fits, which hold all their data."""
    return _without(fields, "_mean") | {"_scale": fields["_mean"].__self__.link}


_MIGRATIONS: dict[str, Callable[[Fields], Fields]] = {
    "imputed data": lambda fields: _renamed(fields, _frames="stored_frames", _original="stored_original"),
    "formula": _formula,
    "specification": _specification,
    "stack": _stack,
    "design": _design,
    "plan": _plan,
    "imputer": _imputer,
    "pooled results": lambda fields: _without(_renamed(fields, _source="source", _names="names"), "_pooled"),
    "path": lambda fields: _renamed(fields, _design="design", _sizes="sizes"),
    "foreign fits": _foreign_fits,
    "prediction": _prediction,
    **dict.fromkeys([*_OPTIONS, "pooled GLM", "model"], _model),
    **{
        f"{name} results": _selection
        for name in ("penalised", "grouped", "step", "MiG", "resampled", "MIRL", "ABSLOPE")
    },
}


def migrate(kind: str, fields: Fields) -> Fields:
    """The fields of format 2, from the attributes of format 1."""
    return _MIGRATIONS[kind](fields) if kind in _MIGRATIONS else fields
