"""The classes that pickles of format 1 name by their paths.

A public class is today's. Any other only has to hold the attributes that the pickle gives it, until `format1` reads
them. Where today's package has a class at that path, an instance of it does so, and none of its methods is called.
"""

from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# The inner classes by their module, each with the kind that it had in format 2.
INNER = {
    "design.design": {"Design": "design"},
    "design.parser": {"Formula": "formula"},
    "design.specification": {"Specification": "specification"},
    "design.variables": {"Variable": "variable"},
    "families": {"Gaussian": "gaussian", "Binomial": "binomial", "Poisson": "poisson"},
    "imputation.chain": {"Chain": "chain"},
    "imputation.plan": {"Plan": "plan"},
    "imputation.table": {"Recipe": "recipe", "Table": "imputation table"},
    "models.abslope": {"_Normal": "normal model"},
    "models.pool": {"ForeignSource": "foreign fits"},
    "models.pooled": {"DesignSource": "design fits"},
    "models.step_results": {"Step": "step"},
    "pooling.rubin": {"Pooled": "pooled numbers"},
    "report.summary": {"Number": "number", "Table": "table"},
    "solvers.glm": {"Covariance": "covariance", "Fits": "fits"},
    "solvers.stack": {"Stack": "stack"},
}
# The fields of named tuples, which come as arguments.
_TUPLES = {
    "fits": ("coef", "cov", "deviance", "status", "direction"),
    "step": ("action", "term", "statistic", "df_num", "df_denom", "pvalue"),
}


class StandIn:
    kind: str

    def __new__(cls, *values: Any) -> "StandIn":
        item = super().__new__(cls)
        vars(item).update(zip(_TUPLES.get(cls.kind, ()), values))
        return item

    @property
    def mean(self) -> "StandIn":
        """A prediction held this method of its fits. The fits serve in its place."""
        return self


@cache
def _stand_in(kind: str) -> type:
    return type("StandIn", (StandIn,), {"kind": kind})


def _old_name(module: str, name: str) -> Any:
    package = import_module("mipenal")
    if kind := INNER.get(module.removeprefix("mipenal."), {}).get(name):
        return _stand_in(kind)
    if name in package.__all__:
        return getattr(package, name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


@cache
def living_classes() -> dict[type, str]:
    """The kind of each class at an old path of a module that still exists. One that has left gets a stand-in."""
    kinds: dict[type, str] = {}
    for path, classes in INNER.items():
        if path.startswith("models.") or not getattr(find_spec(f"mipenal.{path}"), "has_location", False):
            continue
        namespace = vars(import_module(f"mipenal.{path}"))
        kinds |= {namespace.setdefault(name, _stand_in(kind)): kind for name, kind in classes.items()}
    return kinds


def furnish(module: ModuleType) -> None:
    """Give a former module its names. A pickle names such a module before any class that has left a living one."""
    vars(module)["__getattr__"] = partial(_old_name, module.__name__)
    living_classes()


def kind_of(item: object) -> str | None:
    """The kind of an inner object of format 1."""
    return item.kind if isinstance(item, StandIn) else living_classes().get(type(item))
