"""The modules that pickles of earlier releases name, and that no longer exist."""

from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

# Those of format 1's classes, and those in which release 0.1.0 or 0.2.0 defined a public name: a pickle names a class
# or a function by its module, wherever a user's list or function refers to one.
_FORMER = """
    data.files data.reading.files design.parser design.survey design.variables imputation.chain imputation.plan
    imputation.table inference.manuscript.table_one inference.margin_results inference.splitting
    inference.validation.results models.abslope models.base models.bootstrap models.comparison models.grouped
    models.hypotheses models.mig models.mirl models.penalised_results models.pool models.pooled models.pooled_results
    models.resampled models.selection models.separate models.slope models.splitting models.stacked models.step_results
    models.stepwise regression.comparison regression.cox.model regression.cox.results regression.foreign.pool
    regression.glm regression.hypotheses regression.model regression.prediction regression.results regression.selection
    selectors.abslope selectors.double.model selectors.double.results selectors.penalised.results
    selectors.penalised.slope selectors.resampled.results selectors.stepwise.results solvers.glm
"""
MODULES = [f"mipenal.{name}" for name in _FORMER.split()]


class OldModules(Loader):
    """A finder of modules. It stands last, so Python asks it only for those that have no file."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, self)
        is_package = name.startswith("mipenal.") and any(module.startswith(f"{name}.") for module in MODULES)
        return ModuleSpec(name, self, is_package=True) if is_package else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MODULES:
            import_module("mipenal.records.earlier.class_paths").furnish(module)
