"""Variable selection and pooled regression for multiply imputed data."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ._old_modules import OldModules
from ._version import __version__ as __version__
from .exceptions import ConvergenceWarning, DataWarning, MipenalWarning, SeparationWarning

if find_spec("mipenal._kernels.rows") is None:
    raise ImportError(
        f"mipenal was imported from the source tree {__path__[0]}, whose kernels are not built. Start Python in "
        "another folder to use the installed package, or build this tree with `pip install -e .`."
    )

sys.meta_path.append(OldModules())

if TYPE_CHECKING:
    from . import datasets
    from .data.imputed import ImputedData
    from .data.plotting import plot_missing
    from .effects.margin_results import Margins
    from .estimators.pooled_cox import PooledCox
    from .estimators.pooled_glm import PooledGLM
    from .fitting.model import Model
    from .imputation.imputer import Imputer, impute
    from .interop.reading.read_imputed import read_imputed
    from .interop.statsmodels_fits.pool import pool
    from .manuscript.table_one import table_one
    from .report.document import save_report
    from .report.equation_table import Equation
    from .report.summary import JournalTable, Summary
    from .results.comparison import Comparison, compare
    from .results.hypotheses import FTest, TTest
    from .results.pooled import PooledResults
    from .results.pooled_survival import PooledCoxResults
    from .results.prediction import Prediction
    from .results.selection import SelectionResults
    from .sample.survey import Survey
    from .selectors.abslope import ABSLOPE, ABSLOPEResults
    from .selectors.double.double_results import DoubleSelectionResults
    from .selectors.double.double_selection import DoubleSelection
    from .selectors.penalised.grouped import GroupedLasso, GroupedResults
    from .selectors.penalised.penalised_results import PathResults, PenalisedResults
    from .selectors.penalised.stacked import StackedElasticNet
    from .selectors.penalised.stacked_slope import StackedSLOPE
    from .selectors.resampled.bootstrap import BootstrapLasso
    from .selectors.resampled.mirl import MIRL, MIRLResults
    from .selectors.resampled.resampled_results import ResampledResults
    from .selectors.resampled.separate import SeparateLasso
    from .selectors.stepwise.mi_stepwise import MIStepwise
    from .selectors.stepwise.mig import MiG, MiGResults
    from .selectors.stepwise.step_results import StepResults
    from .storage import load
    from .validation.paired_results import PerformanceComparison
    from .validation.splitting import SplitResults
    from .validation.validation_results import Performance, Validation


# Names are imported on first use, which keeps `import mipenal` from loading pandas and SciPy.
_MODULES = {
    "interop.reading.read_imputed": ["read_imputed"],
    "data.imputed": ["ImputedData"],
    "data.plotting": ["plot_missing"],
    "imputation.imputer": ["Imputer", "impute"],
    "selectors.abslope": ["ABSLOPE", "ABSLOPEResults"],
    "fitting.model": ["Model"],
    "selectors.resampled.bootstrap": ["BootstrapLasso"],
    "results.comparison": ["Comparison", "compare"],
    "selectors.penalised.grouped": ["GroupedLasso", "GroupedResults"],
    "results.hypotheses": ["FTest", "TTest"],
    "selectors.stepwise.mig": ["MiG", "MiGResults"],
    "selectors.resampled.mirl": ["MIRL", "MIRLResults"],
    "selectors.penalised.penalised_results": ["PathResults", "PenalisedResults"],
    "interop.statsmodels_fits.pool": ["pool"],
    "estimators.pooled_cox": ["PooledCox"],
    "results.pooled_survival": ["PooledCoxResults"],
    "estimators.pooled_glm": ["PooledGLM"],
    "results.prediction": ["Prediction"],
    "results.pooled": ["PooledResults"],
    "storage": ["load"],
    "selectors.resampled.resampled_results": ["ResampledResults"],
    "results.selection": ["SelectionResults"],
    "selectors.resampled.separate": ["SeparateLasso"],
    "selectors.penalised.stacked_slope": ["StackedSLOPE"],
    "validation.paired_results": ["PerformanceComparison"],
    "validation.splitting": ["SplitResults"],
    "selectors.penalised.stacked": ["StackedElasticNet"],
    "selectors.stepwise.step_results": ["StepResults"],
    "selectors.stepwise.mi_stepwise": ["MIStepwise"],
    "sample.survey": ["Survey"],
    "effects.margin_results": ["Margins"],
    "selectors.double.double_selection": ["DoubleSelection"],
    "selectors.double.double_results": ["DoubleSelectionResults"],
    "validation.validation_results": ["Performance", "Validation"],
    "manuscript.table_one": ["table_one"],
    "report.document": ["save_report"],
    "report.equation_table": ["Equation"],
    "report.summary": ["JournalTable", "Summary"],
}
__all__ = [
    "ABSLOPE",
    "MIRL",
    "ABSLOPEResults",
    "BootstrapLasso",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "DoubleSelection",
    "DoubleSelectionResults",
    "Equation",
    "FTest",
    "GroupedLasso",
    "GroupedResults",
    "ImputedData",
    "Imputer",
    "JournalTable",
    "MIRLResults",
    "MIStepwise",
    "Margins",
    "MiG",
    "MiGResults",
    "MipenalWarning",
    "Model",
    "PathResults",
    "PenalisedResults",
    "Performance",
    "PerformanceComparison",
    "PooledCox",
    "PooledCoxResults",
    "PooledGLM",
    "PooledResults",
    "Prediction",
    "ResampledResults",
    "SelectionResults",
    "SeparateLasso",
    "SeparationWarning",
    "SplitResults",
    "StackedElasticNet",
    "StackedSLOPE",
    "StepResults",
    "Summary",
    "Survey",
    "TTest",
    "Validation",
    "compare",
    "datasets",
    "impute",
    "load",
    "plot_missing",
    "pool",
    "read_imputed",
    "save_report",
    "table_one",
]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("mipenal.datasets")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"mipenal.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'mipenal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
